"""The photon limit: the least error that any unbiased measurement of a target could have."""

import numpy as np

from scenephot._core.numerics import Array
from scenephot._testing.simulator.chips import plan_chips
from scenephot._testing.simulator.exposures import Exposure, plan_exposures
from scenephot._testing.simulator.gaussians import Gaussians, draw
from scenephot._testing.simulator.render import blurred, light_above_sky
from scenephot._testing.simulator.settings import GAIN, READ_NOISE, ZERO_POINT, Simulation
from scenephot._testing.simulator.sky import Sky, plan_sky

REACH = 4  # FWHM; farther pixels say next to nothing of a flux


def photon_limits(settings: Simulation) -> dict[str, Array]:
    """By image name, each target's flux error on ZERO_POINT if the host, sky, position and PSF were known.

    It is the Cramér-Rao bound, (Σ P² / variance)^(-1/2), with the members of a blend fitted together.
    It is infinite for a target that is on no chip.
    """
    sky_rng, log_rng, rng = np.random.default_rng(settings.seed).spawn(3)
    sky, exposures = plan_sky(settings, sky_rng), plan_exposures(settings, log_rng)
    chips = plan_chips(settings)
    return {
        exposure.name: np.min([_limits(exposure.on_chip(chip), sky, settings, rng) for chip in chips], axis=0)
        for exposure in exposures
        if exposure.on
    }


def _limits(exposure: Exposure, sky: Sky, settings: Simulation, rng: np.random.Generator) -> Array:
    half = int(REACH * exposure.fwhm) + 1
    counts = exposure.sky + light_above_sky(exposure, sky, settings, rng)
    weight, errors = np.pad(1 / (counts / GAIN + (READ_NOISE / GAIN) ** 2), half), []
    for members in exposure.to_pixels(sky.targets, settings).reshape(-1, settings.blend, 2):
        corner = np.rint(members.mean(axis=0)).astype(int)
        if corner.min() < 0 or corner.max() >= exposure.size:
            errors.append(np.full(len(members), np.inf))
            continue
        near = weight[corner[1] :, corner[0] :][: 2 * half + 1, : 2 * half + 1]
        stars = (
            blurred(Gaussians(np.ones(1), at[None], np.zeros((1, 2, 2))), np.ones(1), exposure)
            for at in members
        )
        images = np.array(
            [draw(Gaussians(s.flux, s.centre - corner + half, s.covariance), len(near)) for s in stars]
        )
        errors.append(np.sqrt(np.linalg.inv(np.einsum("ayx,yx,byx->ab", images, near, images)).diagonal()))
    return np.asarray(np.concatenate(errors) * 10 ** (0.4 * (ZERO_POINT - exposure.zero_point)))

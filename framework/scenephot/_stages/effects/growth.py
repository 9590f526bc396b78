"""How much wider one star is than each frame's PSF."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.effect import Effect, Sightings
from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import TINY, Array, masked_median
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._stages.effects.warping import psf_derivatives
from scenephot._stages.scene.measurement import variance_of_sum
from scenephot._stages.series.fitted_effect import patterns_of

GROWTH, VARIANCE, PEAK, FLUX_LOSS, QUANTITIES = range(5)  # the first rows that `measure_growth` gives
RIDGE = 1e-6  # keeps the fit of a mostly masked stamp solvable in single precision
LEAST_LOSS = 0.1  # of flux per unit of growth: 1 with the sky's weights, and less with flat ones or no core
# The variance at a star's peak over the sky's, as for a bright star. It is the same for all stars, or an
# error of the PSF would look like a change with flux.
CORE_VARIANCE = 100.0


def measure_growth(solver: Solver, job: tuple[Sequence[Effect], Sightings], stamps: Stamps) -> Array:
    """The share by which a star is wider than its PSF on each frame.

    A star that is wider than its PSF loses flux to the fit. Its growth is read from that very loss: the flux
    that the photometry gives, against one from a fit that leans on the wings and frees both the size and the
    effects on pixels. So what matters is put right, whichever shape the true change has.

    Parameters
    ----------
    solver : Solver
        It is not used.
    job : (effects, Sightings)
        The effects on pixels, and the star on the stamps' frames.
    stamps : Stamps

    Returns
    -------
    (QUANTITIES + parameters, frames)
        The growth, its variance, the star's peak in counts, and the share of flux lost per unit of growth.
        Then, the growth that a unit of each of the effects' parameters gives. NaN where it is not measured.
    """
    (effects, seen), rows = job, len(stamps)
    image, (by_x, by_y, by_size) = stamps.source_image(), psf_derivatives(stamps)
    plain = np.stack([image, by_x, by_y, np.ones_like(image)], 1).reshape(rows, 4, -1)
    data, by_size = stamps.data.reshape(rows, -1), by_size.reshape(rows, 1, -1)
    fixed = _flux_estimator(plain, _photometry_weight(stamps).reshape(rows, -1))
    loss = -np.vecdot(fixed, by_size[:, 0])
    loss = np.where((loss > LEAST_LOSS) & ~stamps.saturated, loss, np.nan)
    usual = float(masked_median(np.vecdot(fixed, data) / stamps.scale, np.isfinite(loss), axis=0))
    light = np.abs((usual * stamps.scale)[:, None, None].astype(image.dtype) * image)

    changes = [patterns_of(effect, replace(seen, image=light)) for effect in effects]
    by_effect = np.concatenate(
        [plain[:, :0], *(one.reshape(rows, data.shape[1], -1).mT for one in changes)], 1
    )
    by_effect = np.nan_to_num(by_effect).astype(image.dtype)
    unit = np.abs(by_effect).max(axis=2, keepdims=True) + TINY  # keeps their products within single precision
    profile = np.maximum(plain[:, 0], 0) / (plain[:, 0].max(axis=1, keepdims=True) + TINY)
    wing_weight = stamps.weight.reshape(rows, -1) / (1 + CORE_VARIANCE * profile)
    free = _flux_estimator(np.concatenate([plain, by_effect / unit, by_size], axis=1), wing_weight)
    flux = np.vecdot(free, data)
    estimator = (free - fixed) / (loss * np.where(flux > 0, flux, np.nan))[:, None]
    variance = variance_of_sum(estimator.reshape(light.shape), stamps, light)
    measured = [np.vecdot(estimator, data), variance, light.max(axis=(1, 2)), loss]
    return np.vstack([*measured, np.vecdot(estimator[:, None], by_effect).T])


def _photometry_weight(stamps: Stamps) -> Array:
    """A solver's, but for a factor a frame. Flattened weights lose far less of a wide star's flux."""
    if stamps.nominal_flux is None:
        return stamps.weight
    light = stamps.source_image() * (stamps.nominal_flux * stamps.scale)[:, None, None].astype(np.float32)
    return pixel_weight(stamps.weight, light, stamps.gain * stamps.noise_factor)


def _flux_estimator(design: Array, weight: Array) -> Array:
    """(rows, pixels) that take the data to the first term of a fit of `design` (rows, terms, pixels)."""
    weighted = design * weight[:, None]
    normal = np.vecdot(weighted[:, :, None], design[:, None]).astype(float)
    identity = np.eye(design.shape[1])
    inverse = np.linalg.inv(normal * (1 + RIDGE * identity) + TINY * identity)
    estimator: Array = (inverse[:, :1].astype(weighted.dtype) @ weighted)[:, 0]
    return estimator

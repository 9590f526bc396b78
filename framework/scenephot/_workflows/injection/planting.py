"""Putting fakes on stamps, in memory, and measuring them as targets are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.error_terms import budget_of
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.targets import scene_of
from scenephot._workflows.injection.planning import Fake

STAMPS_AT_ONCE = 20_000  # bounds the scratch files
FEWEST_AT_ONCE = 8  # fakes; each batch reads every frame again


@dataclass(frozen=True)
class Recovered:
    fake: Fake
    ratio: float  # r̂
    error: float
    snr: float  # of its amplitude
    located: bool
    offset: Array  # (2,) fitted minus true position, reference pixels
    host_flux: float  # reference counts
    host_brightness: float  # reference counts per reference pixel
    psf_bias: float  # expected, from the PSF's change between star and galaxy
    pulls: Array  # (2, frames of the run) with the repeatability and without
    level_miss: float  # of its light curve as a whole, in reference counts
    level_error: float


@dataclass(frozen=True)
class _Job:
    fake: Fake
    on: Array  # (frames,)
    flux: Array  # (frames,) of the model star, or of a star that follows the fake's light curve
    mean_flux: float
    response: Response  # at the fake's place
    star_response: Response
    camera: Array  # (frames,)
    apertures: StarApertures


def recover(context: Context, band: Band, fakes: Sequence[Fake]) -> list[Recovered | str]:
    """What the solver found for each fake, or why it failed. All are pasted, or all are drawn."""
    size, what = max(STAMPS_AT_ONCE // len(band.frames), FEWEST_AT_ONCE), f"fakes in {band.series.band}"
    stars, ratios, each = band.series.astrometry.position, band.ratios, 2 if fakes[0].pasted else 1
    photometer = Photometer(context, band.series, band.stamping)
    instrumental = replace(band, zero_point=None)  # as the stars' fluxes are
    outcomes: list[Recovered | str] = []
    for some in (fakes[start : start + size] for start in range(0, len(fakes), size)):
        positions = np.array([at for fake in some for at in (fake.position, stars[fake.star])[:each]])
        alone = np.arange(len(positions)) % each == 1
        with photometer.cut(band.frames, lambda _: positions, alone, what) as store:  # noqa: B023
            jobs, frames = [], store.frames
            for fake in some:
                mean = float(ratios.flux[fake.star])
                flux = band.star_flux[frames, fake.star] if fake.pasted else np.full(len(frames), mean)
                if fake.light is not None:
                    flux *= np.interp(frames, fake.run, fake.light)
                # A copy keeps its star's colour and non-linearity.
                response, star_response = (
                    instrumental.response(at, band.series.color[fake.star], mean, frames)
                    for at in (fake.position, stars[fake.star])
                )
                jobs.append(
                    _Job(
                        fake=fake,
                        on=np.isin(frames, fake.run),
                        flux=flux,
                        mean_flux=mean,
                        response=response,
                        star_response=star_response,
                        camera=band.series.camera[frames],
                        apertures=band.apertures.select(frames),
                    )
                )
            outcomes += photometer.fit(store, _measure_fake, jobs, what, each)
    return outcomes


def _measure_fake(solver: Solver, job: _Job, place: Stamps, star: Stamps | None = None) -> Recovered:
    on, r = job.on, job.fake.ratio
    if not on.any():
        raise Unusable("none of its frames could be cut")
    scene = scene_of(place, job.response, job.camera, on)
    planted, psf_bias = _plant(job, scene.stamps, None if star is None else job.star_response.applied(star))
    found = measure(solver, replace(scene, stamps=planted))
    budget = budget_of(found, job.response, job.response.scale_errors, job.apertures, isolated=False).budget
    fit, model = found.fit, job.flux[found.rows][found.scene.on]
    share = np.linalg.solve(fit.sky_covariance, model)
    share /= share @ model
    total = budget.covariance.diagonal()
    miss = fit.flux - r * (job.mean_flux if job.fake.pasted else model)
    level_weight = np.linalg.solve(budget.covariance, np.ones(len(miss)))
    return Recovered(
        fake=job.fake,
        ratio=float(share @ fit.flux),
        error=float(np.sqrt(share @ budget.covariance @ share)),
        snr=r / float(np.sqrt(share @ fit.covariance @ share)),
        located=found.scene.fit_position,
        offset=fit.offset,
        host_flux=float(np.mean(found.host_flux)),
        host_brightness=found.host_brightness,
        psf_bias=psf_bias,
        pulls=miss / np.sqrt([total, total - budget.term("repeatability").diagonal()]),
        level_miss=float(np.average(miss, weights=level_weight)),
        level_error=float(level_weight.sum() ** -0.5),
    )


def _plant(job: _Job, place: Stamps, star: Stamps | None) -> tuple[Stamps, float]:
    """The stamps with the fake on them, and the relative bias that its star's different PSF should give."""
    on, r = job.on, job.fake.ratio
    image = place.source_image()[on]
    counts = (job.flux * place.scale)[on, None, None]
    light, good, psf = (counts * image, True, image) if star is None else _moved(star[on], place[on])
    # A copy dimmed by r has r² of the star's shot variance, where a real source would have r.
    missing = r if star is None else r - r**2
    variance = missing * np.maximum(counts * psf, 0) / place.gain[on, None, None]
    data, weight = place.data.copy(), place.weight.copy()
    data[on] += r * light + np.random.default_rng(job.fake.seed).normal(0, np.sqrt(variance))
    weight[on] *= good
    overlap, norm = (
        np.sum(weight[on] * place.scale[on, None, None] ** 2 * image * other) for other in (psf, image)
    )
    return replace(place, data=data, weight=weight), float(overlap / norm - 1)


def _moved(star: Stamps, place: Stamps) -> tuple[Array, Array, Array]:
    """The star's pixels, which are good, and its PSF, on the fake's stamps, which may be a pixel off."""
    planes = np.pad(
        np.stack([star.data, star.weight, star.source_image()], 1), ((0, 0), (0, 0), (1, 1), (1, 1))
    )
    side, corners = star.data.shape[-1], 1 - np.round(place.centre - star.centre).astype(int)
    moved = np.array(
        [plane[:, y : y + side, x : x + side] for plane, (x, y) in zip(planes, corners, strict=True)]
    )
    return moved[:, 0], moved[:, 1] > 0, moved[:, 2]

"""The stage that measures a field's targets in one band."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenephot._calibration.nightly import find_nights
from scenephot._errors import Unusable
from scenephot._inputs.targets import Target
from scenephot._numerics import Array
from scenephot._output.atomic import replacing
from scenephot._pipeline.stars import Band, Trim
from scenephot._scene.measurement import Measurement, measure
from scenephot._scene.solver import Solver
from scenephot._scene.values import Scene, Stamps

RECUT = 1.0  # reference pixels: a source found farther than this from its stamps' centre is cut again


@dataclass(frozen=True)
class Request:
    target: Target
    position: Array  # (2,) on the band's reference
    fit_position: bool


@dataclass(frozen=True)
class Curve:
    """One target in one band. Fluxes are in counts of the band's reference frame."""

    frames: Array  # that were fitted, as indices in the series
    on: Array  # (frames,)
    flux: Array  # (on,)
    covariance: Array
    sky_covariance: Array
    host_flux: Array  # (on,)
    flags: Array  # (on,)
    position: Array  # (2,) on the reference
    position_covariance: Array | None  # None unless the position was fitted in this band
    snr: float
    off_chi2: float
    left_out: dict[int, str]  # by index in the series
    off: Array | None  # (2, frames that are off) flux and error, if they were asked for
    pictures: Path  # an archive of data, model, weight and host, valid until the run ends


@dataclass(frozen=True)
class _Job:
    request: Request
    frames: Array
    mjd: Array
    trim: Trim
    measure_off: bool
    scratch: Path


def measure_targets(band: Band, requests: Sequence[Request]) -> list[Curve | str]:
    """A curve for each request, or why there is none."""
    outcomes = _measure_once(band, requests)
    moved = {
        index: replace(request, position=curve.position)
        for index, (request, curve) in enumerate(zip(requests, outcomes, strict=True))
        if isinstance(curve, Curve) and np.hypot(*(curve.position - request.position)) > RECUT
    }
    for index, outcome in zip(moved, _measure_once(band, list(moved.values())), strict=True):
        outcomes[index] = outcome
    return outcomes


def _measure_once(band: Band, requests: Sequence[Request]) -> list[Curve | str]:
    if not requests:
        return []
    photometer, context, what = band.photometer, band.photometer.context, f"targets in {band.series.band}"
    positions = np.array([request.position for request in requests])
    alone = np.array([request.target.host == "none" for request in requests])
    try:
        with photometer.cut(band.frames, lambda _: positions, alone, what) as store:
            mjd, off = band.series.mjd[store.frames], context.config.photometry.measure_off
            jobs = [
                _Job(
                    request,
                    store.frames,
                    mjd,
                    band.scale_at(request.position, store.frames),
                    off,
                    context.scratch,
                )
                for request in requests
            ]
            outcomes = photometer.fit(store, _measure_target, jobs, what)
    except Unusable as reason:
        return [str(reason)] * len(requests)
    return [c if isinstance(c, str) else replace(c, left_out=c.left_out | store.failures) for c in outcomes]


def _measure_target(solver: Solver, job: _Job, stamps: Stamps) -> Curve:
    target, light = job.request.target, None
    for _ in range(1 + job.trim.field.follows_flux):
        trimmed, error = job.trim.applied(stamps, light)
        scene = Scene(trimmed, target.is_on(job.mjd), job.request.fit_position, target.host == "fit", error)
        found = measure(solver, scene)
        light = np.full(len(stamps), np.median(found.host_flux))
        light[found.rows[found.scene.on]] += found.fit.flux
    fit, stamps, on = found.fit, found.scene.stamps, found.scene.on
    pictures = job.scratch / f"{uuid.uuid4().hex}.npz"
    with replacing(pictures) as path:
        host = np.zeros((0, 0)) if fit.host is None else fit.host
        np.savez(path, data=stamps.data, model=fit.model.astype(np.float32), weight=found.weight, host=host)
    return Curve(
        frames=job.frames[found.rows],
        on=on,
        flux=fit.flux,
        covariance=fit.covariance,
        sky_covariance=fit.sky_covariance,
        host_flux=found.host_flux,
        flags=found.flags()[on],
        position=job.request.position + fit.offset,
        position_covariance=fit.offset_covariance if found.scene.fit_position else None,
        snr=found.snr,
        off_chi2=found.off_chi2(),
        left_out={int(job.frames[row]): reason for row, reason in found.left_out.items()},
        off=_off_fluxes(solver, found, job.mjd[found.rows]) if job.measure_off else None,
        pictures=pictures,
    )


def _off_fluxes(solver: Solver, found: Measurement, mjd: Array) -> Array:
    """Free the flux on every other "off" night while the rest hold the host, then swap. NaN if none can."""
    scene, off = found.scene, ~found.scene.on
    nights = find_nights(mjd[off])
    halves = (nights if nights.any() else np.arange(len(nights))) % 2
    table = np.full((2, len(off)), np.nan)
    for half in np.unique(halves):
        freed = np.zeros(len(off), bool)
        freed[off] = halves == half
        try:
            again = measure(solver, replace(scene, on=scene.on | freed))
        except Unusable:
            continue
        rows = again.rows[again.scene.on]
        table[:, rows[freed[rows]]] = np.array([again.fit.flux, again.fit.covariance.diagonal() ** 0.5])[
            :, freed[rows]
        ]
    return table[:, off]

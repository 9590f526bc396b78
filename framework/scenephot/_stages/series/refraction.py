"""The atmosphere lifts blue sources toward the zenith more than red ones: x = X + ρ (c − c₀) tan z."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.numerics import MJD_OF_2000, TINY, Array
from scenephot._inputs.plate import deproject, project
from scenephot._stages.series.alignment import Aligner
from scenephot._stages.series.effect import FEWEST_STARS, Effect, Switch, decide
from scenephot._stages.series.regression import slopes, without_field
from scenephot._stages.series.series import Series

SIDEREAL_AT_2000, SIDEREAL_RATE = 280.46061837, 360.98564736629  # degrees at Greenwich, and per day
AXIS_STEP = 1e-4  # degrees east and north, to find those directions on the reference
LARGEST_TAN_Z = 6.0  # nobody observes under 10° of altitude, so the site or the time is then wrong
LEAST_SPREAD = 0.02  # rms of tan z; a constant refraction is absorbed in the stars' positions
MOST_ROUNDS = 5  # each takes up what the last left in false proper motions and rejected points


@dataclass(frozen=True)
class Trend:
    """The astrometric residuals against colour × tan z, both (frames × 2 axes, stars)."""

    slope: float  # reference pixels toward the zenith, per magnitude redder and unit of tan z
    error: float
    lever: Array
    residual: Array
    weight: Array


def with_refraction(series: Series, aligner: Aligner, switch: Switch) -> Series:
    """The series with ρ fitted for each camera, and its astrometry free of it where it is applied."""
    zenith, scale = zenith_direction(series), series.tie.plate.scale
    found = [_first_estimate(series, zenith, one, switch) for one in range(len(series.cameras))]
    for rounds in range(1, MOST_ROUNDS * any(effect.applied for effect in found) + 1):
        slope = np.array([effect.in_use / scale for effect in found])[series.camera]
        shift = slope[:, None] * np.nan_to_num(zenith)
        series = aligner.without_shifts(series, shift[:, None] * series.color_offset[:, None])
        series = replace(series, shift_by_color=shift)
        better = [_improved(effect, series, zenith, one) for one, effect in enumerate(found)]
        if rounds == MOST_ROUNDS or all(
            abs(a.in_use - b.in_use) <= np.nan_to_num(a.error) for a, b in zip(better, found, strict=True)
        ):
            found = [replace(old, error=new.error) for old, new in zip(found, better, strict=True)]
            break
        found = better
    return replace(series, refraction=tuple(found))


def _improved(effect: Effect, series: Series, zenith: Array, camera: int) -> Effect:
    """With what the astrometry, fitted again without that refraction, still shows."""
    left, scale = _camera_trend(series, zenith, camera), series.tie.plate.scale
    if not effect.applied or isinstance(left, str):
        return effect
    return replace(effect, value=effect.value + left.slope * scale, error=left.error * scale)


def _first_estimate(series: Series, zenith: Array, camera: int, switch: Switch) -> Effect:
    found, scale = _camera_trend(series, zenith, camera), series.tie.plate.scale
    if isinstance(found, str):
        return Effect(reason=found)
    return decide(found.slope * scale, found.error * scale, switch)


def _camera_trend(series: Series, zenith: Array, camera: int) -> Trend | str:
    return refraction_trend(series, zenith, series.camera == camera)


def refraction_trend(series: Series, zenith: Array, frames: Array) -> Trend | str:
    """What refraction the astrometry has left, or why that cannot be measured.

    `frames` is a mask on the series' first frames, or on all.
    """
    astrometry, colored, first = series.astrometry, np.isfinite(series.color), slice(len(frames))
    zenith, left = zenith[first], astrometry.residual[first]
    if not any(series.exposures[frame].info.site for frame in np.flatnonzero(frames)):
        return "the headers give no site for the observatory"
    frames = frames & np.isfinite(zenith[:, 0])
    if not frames.any():
        return "the headers' site and times put the field on or under the horizon"
    weight = np.isfinite(left[..., 0]) * colored
    weight = np.where(weight, 1 / (astrometry.error**2 + astrometry.floors[:, None] ** 2)[first], 0)
    if weight[frames].any(axis=0).sum() < FEWEST_STARS:
        return f"fewer than {FEWEST_STARS} stars have a colour"
    zenith = np.where(frames[:, None], zenith, 0)
    if zenith.std(axis=0).max() < LEAST_SPREAD:
        return "the field stood at one place in the sky on all frames"
    # The astrometric fit has absorbed each star's mean, and what is smooth over each frame.
    mean = (weight.T @ zenith) / (weight.sum(axis=0)[:, None] + TINY)
    points = series.scaled(astrometry.position)
    color = without_field(series.color_offset[None, :, None], weight.mean(axis=0)[None], points)
    lever, residual = (
        np.r_[both[..., 0], both[..., 1]] for both in (color * (zenith[:, None] - mean), np.nan_to_num(left))
    )
    weight = np.r_[weight, weight]
    (slope,), (error,) = slopes(lever[..., None], residual, weight)
    return Trend(float(slope), float(error), lever, residual, weight)


def zenith_direction(series: Series) -> Array:
    """tan z times the unit vector toward the zenith, on the reference's axes: (frames, 2), NaN if unknown."""
    middle = np.array(series.exposures[series.reference].info.shape[::-1]) / 2
    centre = series.tie.to_sky(middle[None])[0]
    sites = [
        e.info.site if e.info.site and not e.info.template else (np.nan, np.nan) for e in series.exposures
    ]
    longitude, latitude = np.array(sites).T
    sidereal = SIDEREAL_AT_2000 + SIDEREAL_RATE * (series.mjd - MJD_OF_2000) + longitude
    plane = np.radians(project(np.column_stack([sidereal, latitude]), centre))  # a gnomonic radius is tan z
    plane[~(np.hypot(*plane.T) < LARGEST_TAN_Z)] = np.nan
    axes = series.tie.to_pixel(deproject(AXIS_STEP * np.eye(2), centre)) - series.tie.to_pixel(centre[None])
    direction: Array = plane @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return direction

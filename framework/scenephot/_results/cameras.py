"""What belongs to each camera of a band: its figures for the summary, and its warnings."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION, MMAG_PER_FRACTION, Array
from scenephot._inputs.target import Target
from scenephot._results.analysis import Analysis
from scenephot._results.diagnostics.sizes import PEAK_UNIT
from scenephot._results.reasons import main_reasons
from scenephot._stages.effects.sizes import LastingMisfit
from scenephot._stages.scene.band import Band
from scenephot._stages.series.fitted_effect import FittedEffect


def describe_cameras(band: Band) -> dict[str, dict[str, Any]]:
    """By name. A colour term is the camera's magnitude minus the catalog's, per magnitude of colour."""
    series, cameras = band.series, {}
    scale = series.tie.plate.scale if series.on_sky else np.nan
    alpha, alpha_error = band.zero_point.color_term if band.zero_point else (0.0, 0.0)
    for index, (name, tie) in enumerate(zip(series.cameras, band.ratios.cameras, strict=True)):
        frames = band.frames[series.camera[band.frames] == index]
        if not len(frames):
            continue
        stars = np.isfinite(band.star_flux[frames]).any(axis=0)
        relative = {
            "value": -MAG_PER_FRACTION * tie.color_term,
            "error": MAG_PER_FRACTION * tie.color_term_error,
        }
        absolute = {"value": alpha + relative["value"], "error": np.hypot(alpha_error, relative["error"])}
        colored = np.isfinite(series.color[stars]).any()
        cameras[name] = {
            "band": series.spelling[frames[0]],
            "frames": len(frames),
            "stars": stars.sum(),
            "catalog_stars": np.isfinite(band.magnitude[stars]).sum(),
            "pixel_scale": scale / series.astrometry.mappings[frames[0]].zoom,
            "beta": tie.repeatability,
            "astrometric_floor": series.astrometry.floors[frames[0]],
            "nonlinearity": tie.nonlinearity,
            "tie_scatter": band.ratios.field.camera_scatter[index],
            "color_term": absolute if colored and (alpha or alpha_error) else None,
            "relative_color_term": relative if colored else None,
            "effects": _describe_effects(band, index),
        }
    return cameras


def _describe_effects(band: Band, camera: int) -> dict[str, Any]:
    described = {one.effect.name: _describe(one) for one in band.effects if one.camera == camera}
    misfit = described.pop(LastingMisfit.name, {"applied": False})
    return described | {LastingMisfit.name: misfit["applied"]}


def _describe(fitted: FittedEffect) -> dict[str, Any]:
    """An effect with one parameter has numbers, and any other has lists."""
    factor = 1.0 if fitted.growth_per_peak is None else PEAK_UNIT * fitted.growth_per_peak
    unit = (
        "relative size per 10,000 counts of peak" if fitted.effect.changes == "pixels" else fitted.effect.unit
    )
    value, error = (
        np.squeeze(one).tolist() for one in (factor * fitted.value, np.abs(factor) * fitted.error)
    )
    described = {"applied": fitted.applied, "value": value, "error": error, "unit": unit}
    return described if fitted.applied else described | {"reason": fitted.reason}


def describe_color(band: Band, target: Target, frames: Array) -> dict[str, Any]:
    """For a light curve's meta: the colour for which `frames` were measured, and what an error in it does."""
    color = band.color_of(target)[frames]
    known = bool(
        np.isfinite(color).all() and (np.isfinite(band.series.color).any() or band.psf_follows_color)
    )
    return {
        "color": float(np.mean(color)) if known else None,
        "color_origin": band.color_origin(target) if known else "median star",
        "color_error_mmag_per_mag": _spread_per_color(band, frames),
    }


def _spread_per_color(band: Band, frames: Array) -> float:
    """The most by which two of these frames would disagree if the source were a magnitude redder."""
    return float(MMAG_PER_FRACTION * np.ptp(band.usual_response.factor_by_color[frames]))


def camera_warnings(analysis: Analysis) -> Iterator[str]:
    yield from _lost_camera_warnings(analysis)
    for name, band in analysis.bands.items():
        cameras = describe_cameras(band)
        yield from _effect_warnings(name, band)
        if len(cameras) < 2:
            continue
        for camera, figures in cameras.items() if band.zero_point else ():
            if not figures["catalog_stars"]:
                yield (
                    f"band {name}: {camera} shows no catalog star, so it has no colour term of its own and "
                    "is calibrated through the stars that it shares with the other cameras"
                )
        if band.ratios.passbands_differ:
            yield from _passband_warnings(name, band, analysis)


def _passband_warnings(name: str, band: Band, analysis: Analysis) -> Iterator[str]:
    if not np.isfinite(band.series.color).any():
        yield (
            f"band {name}: stars differ between its cameras by {band.ratios.field.camera_scatter.max():.1%}, "
            "which the errors include; with `calibration.color`, a difference in passband would be corrected"
        )
        return
    spreads = {
        one.target.name: _spread_per_color(band, one.curves[band].frames[one.curves[band].on])
        for one in analysis.measured
        if band in one.curves and band.color_origin(one.target) == "default"
    }
    if spreads and (worst := max(spreads.values())) > 1:
        whose = next(iter(spreads)) if len(spreads) == 1 else f"{len(spreads)} targets"
        yield (
            f"band {name}: its cameras' passbands differ, and the colour of {whose} was taken as 0; each "
            f"magnitude of error in that sets the cameras apart by up to {worst:.0f} mmag. Give `color`"
        )


def _effect_warnings(name: str, band: Band) -> Iterator[str]:
    for one in band.effects:
        if not one.applied and (one.effect.use is True or (one.faulty and one.effect.use)):
            yield (
                f"band {name}: effects.{one.effect.name} is on, but was left out for "
                f"{band.series.cameras[one.camera]}: {one.reason}"
            )


def _lost_camera_warnings(analysis: Analysis) -> Iterator[str]:
    labels: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for frame in (analysis.inputs.frames[index] for index in analysis.inputs.needed):
        labels[frame.band_group][frame.camera].append(frame.label)
    for group, cameras in labels.items():
        lost = {name: own for name, own in cameras.items() if analysis.set_aside.keys() >= set(own)}
        for name, own in lost.items() if len(lost) < len(cameras) else ():
            reasons = main_reasons(analysis.set_aside[label] for label in own)
            yield f"band {group}: none of the {len(own)} frames of {name} could be used: {reasons}"

"""A target's light curves as tables."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.linalg import block_diag

from scenephot._config.models import Config
from scenephot._core.exporter import LightCurve
from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._inputs.airmass import airmass
from scenephot._inputs.pixel_targets import NO_SKY
from scenephot._inputs.target import Target
from scenephot._results.cameras import describe_color
from scenephot._results.fluxes import ZERO_POINT, flux_scale, surface_brightness
from scenephot._results.tables.limits import with_limits
from scenephot._stages.calibration.nightly import nightly_average, with_magnitudes
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.budget import split_errors
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.targets import Curve
from scenephot._stages.scene.unresolved import HOST_MAG, is_detected_above_host
from scenephot._version import FORMAT_VERSION


def band_names(band: Band) -> Array:
    """What the `band` column holds for each frame: sncosmo's name where it is known, else the filter's."""
    known: dict[str, set[str | None]] = defaultdict(set)
    for exposure in band.series.exposures:
        known[exposure.info.band].add(exposure.info.sncosmo_band)
    agreed = {spelling: names.pop() if len(names) == 1 else None for spelling, names in known.items()}
    return np.array([agreed[spelling] or spelling for spelling in band.series.spelling.tolist()])


def rows_of(exposures: Table, band: Band, curve: Curve) -> Array:
    """Where a target's table holds each of its fluxes in one band."""
    row_of = {str(label): row for row, label in enumerate(exposures["image"])}
    return np.array([row_of[band.series.exposures[frame].info.label] for frame in curve.frames[curve.on]])


def _filters(band: Band, curve: Curve) -> dict[str, str]:
    """The filter's own name for each value of the curve's `band` column."""
    frames = curve.frames[curve.on]
    return dict(zip(band_names(band)[frames].tolist(), band.series.spelling[frames].tolist(), strict=True))


def light_curve(one: Measured, config: Config) -> LightCurve:
    """All bands in one table, in order of time."""
    parts, covariance, sky = [], [], []
    for band, curve in one.curves.items():
        scale = flux_scale(band)
        part = _columns(band, curve.frames[curve.on], curve.flux, np.sqrt(curve.covariance.diagonal()))
        part |= {"flags": curve.flags.astype(int), "host_flux": curve.host_flux * scale}
        common, point = split_errors(curve.covariance)
        errors = {"fluxerr_common": np.full(len(point), common * scale), "fluxerr_point": point * scale}
        part |= _frame_columns(band, curve.frames[curve.on], one.target)
        parts.append(part | errors | _detector_columns(band, curve))
        covariance.append(curve.covariance * scale**2)
        sky.append(curve.sky_covariance * scale**2)
    table, order = _joined(parts, describe(one, config))
    square = np.ix_(order, order)
    table.add_column(block_diag(*covariance)[square], name="fluxcov", index=6)
    sigma = config.photometry.limit_sigma
    names = {name: own for pair in one.curves.items() for name, own in _filters(*pair).items()}
    apart = [band.series.group for band in one.curves if band.ratios.passbands_differ]
    nightly = nightly_average(table, block_diag(*sky)[square], sigma, apart)
    ra, dec = table.meta["ra"], table.meta["dec"]
    return LightCurve(
        name=one.target.name,
        ra=ra,
        dec=dec,
        redshift=one.target.redshift,
        exposures=with_magnitudes(table, sigma),
        nightly=nightly,
        short_bands=names,
        mwebv=one.target.mwebv,
        off=_off_table(one, sigma),
    )


def _off_table(one: Measured, sigma: float) -> Table | None:
    """The fluxes measured outside the window, which should be 0; None if none was."""
    parts, templates = [], []
    for band, curve in one.curves.items():
        if curve.off is not None and (known := np.isfinite(curve.off[0])).any():
            flux, error = curve.off[:, known]
            frames = curve.frames[~curve.on][known]
            parts.append(_columns(band, frames, flux, error) | _frame_columns(band, frames, one.target))
            templates += [band.series.exposures[frame].info.template for frame in frames]
    if not parts:
        return None
    table, order = _joined(parts, {"format_version": FORMAT_VERSION, "name": one.target.name})
    return with_limits(table, np.array(templates)[order], sigma)


def describe(one: Measured, config: Config) -> dict[str, Any]:
    """A light curve's meta, in plain values."""
    origin = "fitted" if one.position_bands else "fixed" if one.target.position == "fixed" else "not located"
    bands: dict[str, Any] = {}
    for band, curve in one.curves.items():
        exposures, common = band.series.exposures, split_errors(curve.covariance)[0] * flux_scale(band)
        shared = {
            "band_group": band.series.group,
            "zero_point_error": _known(curve.errors.zero_point),
            "snr": curve.snr,
            "position": "transferred" if one.position_bands and band not in one.position_bands else origin,
            "low_snr_bias_mmag": -MMAG_PER_FRACTION * one.position_bias(band) or 0.0,  # positive is too faint
            "host": "inferred" if curve.host_inferred else "measured" if curve.host_fitted else "none",
            "common_error": float(common),
            "host_surface_brightness": _known(surface_brightness(band, curve.host_brightness)),
            "host_mag": _host_mag(one.target, band, curve),
            "detected_above_host": is_detected_above_host(curve),
            "cameras_apart": bool(band.ratios.passbands_differ),
            "left_out": {exposures[frame].info.label: why for frame, why in sorted(curve.left_out.items())},
            **describe_color(band, one.target, curve.frames[curve.on]),
        }
        bands |= {
            name: {"filter": own, **copy.deepcopy(shared)} for name, own in _filters(band, curve).items()
        }
    return {
        "format_version": FORMAT_VERSION,
        "name": one.target.name,
        **_place(one),
        "position": origin,
        "redshift": one.target.redshift,
        "mwebv": one.target.mwebv,
        "solver": config.solver.name,
        "bands": bands,
        "fitted_with": list(dict.fromkeys(name for curve in one.curves.values() for name in curve.shared)),
    }


def _host_mag(target: Target, band: Band, curve: Curve) -> dict[str, float] | None:
    """The target's, if any of it was subtracted."""
    given = target.host_mag_in(band.series.group)
    if given and HOST_MAG in curve.errors.budget.names:
        return {"value": given.mag, "error": given.error}
    return None


def _place(one: Measured) -> dict[str, Any]:
    """A run that knows nothing of the sky has NaN for ra and dec, and gives pixels of the target's frame."""
    radec, error = one.sky_position()
    if not one.target.pixel:
        return {
            "ra": float(radec[0]),
            "dec": float(radec[1]),
            "position_error_arcsec": error and float(error),
        }
    x, y = NO_SKY.to_pixel(radec[None])[0].tolist()
    in_pixels = {"frame": str(one.target.pixel.frame), "x": x, "y": y, "error": error and float(error)}
    return {"ra": np.nan, "dec": np.nan, "position_error_arcsec": None, "pixel_position": in_pixels}


def _known(number: float) -> float | None:
    return number if np.isfinite(number) else None


def _columns(band: Band, frames: Array, flux: Array, error: Array) -> dict[str, Array]:
    return {
        "time": band.series.mjd[frames],
        "band": band_names(band)[frames],
        "flux": flux * flux_scale(band),
        "fluxerr": error * flux_scale(band),
        "zp": np.full(len(frames), ZERO_POINT if band.zero_point else 0.0),
        "zpsys": np.full(len(frames), band.zero_point.system if band.zero_point else "instrumental"),
        "image": np.array([band.series.exposures[frame].info.label for frame in frames]),
    }


def _frame_columns(band: Band, frames: Array, target: Target) -> dict[str, Array]:
    """What took each frame, and in what conditions. The FWHM is in arcseconds."""
    series = band.series
    infos = [series.exposures[frame].info for frame in frames]
    return {
        "camera": np.array(series.cameras)[series.camera[frames]],
        "band_group": np.full(len(frames), series.group),
        "airmass": np.array([airmass(info, target.ra, target.dec) for info in infos]),
        "exptime": np.array([info.exptime or np.nan for info in infos]),
        "fwhm": series.fwhm[frames] * (series.tie.plate.scale if series.on_sky else np.nan),
    }


def _detector_columns(band: Band, curve: Curve) -> dict[str, Array]:
    """What turns each flux back into its frame's counts, and their noise."""
    series, frames = band.series, curve.frames[curve.on]
    exposures = [series.exposures[frame] for frame in frames]
    zoom = np.array([series.astrometry.mappings[frame].zoom for frame in frames])
    return {
        "chip": np.array([exposure.info.chip.name for exposure in exposures]),
        "pixel_scale": (series.tie.plate.scale if series.on_sky else np.nan) / zoom,
        "image_zp": (band.zero_point.value if band.zero_point else np.nan) + 2.5 * np.log10(curve.scale),
        "sky_noise": np.array([np.median(exposure.reduction.objects.noise) for exposure in exposures]),
        "gain": np.array([exposure.reduction.gain for exposure in exposures]),
    }


def _joined(parts: list[dict[str, Array]], meta: dict[str, Any]) -> tuple[Table, Array]:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(columns["time"], kind="stable")
    return Table({name: column[order] for name, column in columns.items()}, meta=meta), order

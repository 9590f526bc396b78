"""The steady stars of one band and field against the catalog. A field may be several patches of sky."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from scenephot._core.correction import Calibrators, Correction
from scenephot._core.errors import Unusable
from scenephot._core.numerics import FWHM_PER_SIGMA, MAG_PER_FRACTION, Array
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._stages.calibration.zero_point import ZeroPoint, fit_zero_point
from scenephot._stages.scene.band import Band


def catalog_magnitudes(band: Band, catalog: StarCatalog) -> tuple[Array, Array, Array]:
    """For each star: its magnitude and the error of that, NaN if unknown, and whether it may calibrate."""
    rows = band.series.catalog_row
    magnitude, error = (np.r_[values, np.nan][rows] for values in catalog.magnitudes(band.series.band))
    listed = np.isfinite(magnitude + band.ratios.flux) & band.ratios.steady & catalog.comparison[rows]
    return magnitude, error, listed


def calibrate(
    units: dict[Band, float],
    catalog: StarCatalog,
    system: Literal["ab", "vega"],
    color_name: str | None,
    corrections: Sequence[Correction],
) -> tuple[list[Band], list[str]]:
    """The patches with their one zero point, or without it if none can be fitted; and the warnings.

    `units` gives each patch's reference counts per count of the first patch's.
    """
    first = next(iter(units))
    bands = [replace(band, magnitude=catalog_magnitudes(band, catalog)[0]) for band in units]
    each = [_star_columns(band, unit, _iq(band) / _iq(first), catalog) for band, unit in units.items()]
    columns = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    # A star that several patches hold counts once, from the patch that knows it best.
    order = np.argsort(columns["error"], kind="stable")
    best = np.sort(order[np.unique(columns["row"][order], return_index=True)[1]])
    columns = {name: values[best] for name, values in columns.items()}
    rows = columns.pop("row")
    stars = Calibrators(
        band=first.series.band,
        system=system,
        color_name=color_name,
        iq=_iq(first),
        zero_point=columns["magnitude"] + 2.5 * np.log10(columns["flux"]),
        band_names=_band_names(first),
        psf_color_term=float(np.mean([band.psf_color_term for band in bands])),
        **columns,
    )
    try:
        fitted = fit_zero_point(stars, corrections)
    except Unusable as reason:
        return bands, [_why_instrumental(bands[0], catalog, reason)]
    if shared := catalog.systematic(first.series.band):
        fitted = replace(
            fitted, error=float(np.hypot(fitted.error, shared)), budget=fitted.budget | {"catalog": shared}
        )
    field = "{:.4f} {:+.4f}".format(*first.series.tie.to_sky(first.series.astrometry.position[:1])[0])
    fitted = replace(fitted, band=first.series.group, field=field)
    return [
        replace(band, zero_point=_for_patch(fitted, rows, band, unit))
        for band, unit in zip(bands, units.values(), strict=True)
    ], list(fitted.warnings)


def _iq(band: Band) -> float:
    return float(np.sqrt(np.mean(band.series.fwhm[band.frames] ** 2))) / FWHM_PER_SIGMA


def _star_columns(band: Band, unit: float, zoom: float, catalog: StarCatalog) -> dict[str, Array]:
    """The fields of `Calibrators` for one patch, whose PSF is `zoom` times as wide as the first patch's."""
    series, ratios = band.series, band.ratios
    magnitude, error, listed = catalog_magnitudes(band, catalog)
    columns = {
        "row": series.catalog_row,
        "magnitude": magnitude,
        "color": band.color,
        "flux": ratios.flux / unit,
        "sky": band.sky * zoom**2 / unit,
        "sky_error": band.sky_error * zoom**2 / unit,
        "position": series.scaled(series.astrometry.position),
        "error": np.hypot(error, MAG_PER_FRACTION * ratios.flux_error / ratios.flux),
    }
    return {name: values[listed] for name, values in columns.items()}


def _for_patch(fitted: ZeroPoint, rows: Array, band: Band, unit: float) -> ZeroPoint:
    """In the patch's own counts, and with a row for each of its stars in place of the catalog's `rows`."""
    place = dict(zip(rows.tolist(), range(len(rows)), strict=True))
    index = np.array([place.get(row, -1) for row in band.series.catalog_row.tolist()], int)
    return replace(
        fitted,
        value=fitted.value + 2.5 * float(np.log10(unit)),
        used=np.r_[fitted.used, False][index],
        residual=np.r_[fitted.residual, np.nan][index],
    )


def _why_instrumental(band: Band, catalog: StarCatalog, reason: Unusable) -> str:
    rows = band.series.catalog_row
    named = np.sum(catalog.comparison[rows] & (rows >= 0))
    return (
        f"{reason}, so that band's fluxes are instrumental. Of its {len(rows)} stars, "
        f"{np.sum(rows >= 0)} lie where the catalog has one, "
        f"{np.isfinite(band.magnitude).sum()} have a magnitude there, "
        f"and {band.ratios.steady.sum()} are steady"
        + ("" if catalog.comparison.all() else f"; calibration.stars names {named} of them")
    )


def _band_names(band: Band) -> dict[str, float]:
    series = band.series
    terms = -MAG_PER_FRACTION * np.array([tie.color_term for tie in band.ratios.cameras])[series.camera]
    own = {
        name: float(terms[series.spelling == name].mean()) for name in sorted(set(series.spelling.tolist()))
    }
    return own | {series.band: 0.0, series.group: 0.0}

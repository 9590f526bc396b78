"""A band's steady stars against the catalog."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from scenephot._core.correction import Calibrators, Correction
from scenephot._core.errors import Unusable
from scenephot._core.numerics import FWHM_PER_SIGMA, MAG_PER_FRACTION
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._stages.calibration.zero_point import fit_zero_point
from scenephot._stages.scene.band import Band


def calibrate(
    band: Band,
    catalog: StarCatalog,
    system: Literal["ab", "vega"],
    color_name: str | None,
    corrections: Sequence[Correction],
) -> tuple[Band, list[str]]:
    """The band with its zero point, or without one if none can be fitted; and the warnings."""
    series, ratios = band.series, band.ratios
    magnitude, error = (
        np.r_[values, np.nan][series.catalog_row] for values in catalog.magnitudes(series.band)
    )
    band, flux = replace(band, magnitude=magnitude), np.where(ratios.steady, ratios.flux, np.nan)
    listed = np.isfinite(magnitude + flux) & catalog.comparison[series.catalog_row]
    stars = Calibrators(
        band=series.band,
        system=system,
        color_name=color_name,
        iq=float(np.sqrt(np.mean(series.fwhm[band.frames] ** 2))) / FWHM_PER_SIGMA,
        magnitude=magnitude[listed],
        color=band.color[listed],
        flux=flux[listed],
        sky=band.sky[listed],
        sky_error=band.sky_error[listed],
        position=series.scaled(series.astrometry.position[listed]),
        zero_point=(magnitude + 2.5 * np.log10(flux))[listed],
        error=np.hypot(error, MAG_PER_FRACTION * ratios.flux_error / flux)[listed],
        band_names=_band_names(band),
        psf_color_term=band.psf_color_term,
    )
    try:
        fitted = fit_zero_point(stars, corrections)
    except Unusable as reason:
        named = np.sum(catalog.comparison[series.catalog_row] & (series.catalog_row >= 0))
        return band, [
            f"{reason}, so that band's fluxes are instrumental. Of its {len(flux)} stars, "
            f"{np.sum(series.catalog_row >= 0)} lie where the catalog has one, "
            f"{np.isfinite(magnitude).sum()} have a magnitude there, and {ratios.steady.sum()} are steady"
            + ("" if catalog.comparison.all() else f"; calibration.stars names {named} of them")
        ]
    if shared := catalog.systematic(series.band):
        fitted = replace(
            fitted, error=float(np.hypot(fitted.error, shared)), budget=fitted.budget | {"catalog": shared}
        )
    used, residual = listed.copy(), np.full(len(flux), np.nan)
    used[listed], residual[listed] = fitted.used, fitted.residual
    return replace(band, zero_point=replace(fitted, used=used, residual=residual)), list(fitted.warnings)


def _band_names(band: Band) -> dict[str, float]:
    series = band.series
    terms = -MAG_PER_FRACTION * np.array([tie.color_term for tie in band.ratios.cameras])[series.camera]
    own = {
        name: float(terms[series.spelling == name].mean()) for name in sorted(set(series.spelling.tolist()))
    }
    return own | {series.band: 0.0, series.group: 0.0}

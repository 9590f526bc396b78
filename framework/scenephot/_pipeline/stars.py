"""The stage that measures a series' stars, and from them its ratios, its noise floor and its zero point."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._calibration.correction import Calibrators
from scenephot._calibration.zero_point import ZeroPoint, fit_zero_point
from scenephot._config.toolkit import toolkit
from scenephot._errors import Unusable
from scenephot._inputs.catalog import Catalog
from scenephot._numerics import FWHM_PER_SIGMA, MMAG_PER_FRACTION, Array, masked_median
from scenephot._pipeline.inputs import commonest
from scenephot._pipeline.photometer import Photometer
from scenephot._scene.measurement import measure
from scenephot._scene.solver import Solver
from scenephot._scene.values import Scene, Stamps
from scenephot._series.ratios import RatioField, Ratios, fit_ratios
from scenephot._series.series import Series

WORST_RATIO_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class Band:
    """A series whose stars are measured."""

    photometer: Photometer
    failures: dict[int, str]  # why some of the series' frames cannot be used after all
    ratios: Ratios
    star_flux: Array  # (frames, stars) on the scale of `ratios.flux`; NaN where not measured
    sky: Array  # (stars,) mean fitted sky, reference counts per pixel
    sky_error: Array
    magnitude: Array  # (stars,) from the catalog; NaN where unknown
    color: Array
    zero_point: ZeroPoint | None = None  # its arrays have a row per star

    @property
    def series(self) -> Series:
        return self.photometer.series

    @property
    def frames(self) -> Array:
        """The usable ones, as indices in the series."""
        return np.setdiff1d(np.arange(len(self.series.exposures)), list(self.failures))

    def scale_at(self, position: Array, frames: Array) -> "Trim":
        return Trim(self.ratios.field.select(frames), self.series.scaled(position), self.ratios.floor)


@dataclass(frozen=True)
class Trim:
    """What the stars say of the scale of one source's stamps."""

    field: RatioField
    point: Array
    floor: float

    def applied(self, stamps: Stamps, flux: Array | float | None = None) -> tuple[Stamps, Array]:
        """The stamps with their scale trimmed for a source of this flux, and the scale's error with β."""
        ratio, error = self.field.at(self.point, flux)
        return replace(stamps, scale=stamps.scale * ratio), np.hypot(error, self.floor)


def measure_band(photometer: Photometer, catalog: Catalog | None) -> Band:
    """Raises `Unusable` if no star can be measured."""
    series, context = photometer.series, photometer.context
    frames, count, what = np.arange(len(series.exposures)), len(series.catalog_row), f"stars in {series.band}"
    with photometer.cut(frames, series.astrometry.at, np.ones(count, bool), what) as store:
        outcomes = photometer.fit(store, _measure_star, [None] * count, what)
    failed = {
        f"star {star + 1}": outcome for star, outcome in enumerate(outcomes) if isinstance(outcome, str)
    }
    if len(failed) == count:
        raise Unusable(f"no star could be measured in band {series.band}. {commonest(failed)}")
    if len(failed) > count / 4:
        context.warnings.append(
            f"band {series.band}: {len(failed)} of {count} stars failed. {commonest(failed)}"
        )
    table = np.full((4, len(frames), count), np.nan)
    for star, outcome in enumerate(outcomes):
        if not isinstance(outcome, str):
            table[:, store.frames, star] = outcome
    flux, variance, sky_variance, sky = table
    known = np.isfinite(flux)
    # Shot noise is taken at the star's usual flux: that of the measured flux would favour low values.
    usual = np.abs(masked_median(flux, known, axis=0)) + 1e-30
    variance = sky_variance + np.maximum(variance - sky_variance, 0) * usual / np.maximum(flux, usual / 2)
    points = series.scaled(series.astrometry.position)
    ratios = fit_ratios(flux, variance, points, series.fwhm, series.reference)

    pulls = (ratios.residual / ratios.error)[:, ratios.steady]
    if np.isfinite(pulls).sum() > 30 and (rms := np.sqrt(np.nanmean(pulls**2))) < 0.5:
        context.warnings.append(
            f"band {series.band}: stars scatter by only {rms:.2f} of their errors, "
            "so all errors are too large; check the gain"
        )
    unscaled = np.flatnonzero(~(ratios.field.at(np.zeros(2))[1] < WORST_RATIO_ERROR)).tolist()
    failures = (
        dict.fromkeys(unscaled, "no star could be measured on it, so its scale is unknown") | store.failures
    )
    weight = np.where(known, 1 / sky_variance, 0)
    share = weight / (weight.sum(axis=0) + 1e-300)
    mean_sky = np.where(known.any(axis=0), np.nansum(share * sky, axis=0), np.nan)
    sky_error = np.sqrt(np.nansum((share * (sky - mean_sky)) ** 2, axis=0))
    star_flux = flux / np.column_stack(
        [ratios.field.at(*star)[0] for star in zip(points, usual, strict=True)]
    )
    unknown = np.full(count, np.nan)
    band = Band(photometer, failures, ratios, star_flux, mean_sky, sky_error, unknown, unknown)
    return _calibrated(band, catalog) if catalog else band


def _measure_star(solver: Solver, _: None, stamps: Stamps) -> Array:
    """Flux, its variance, the sky's part of that, and the fitted sky: (4, frames), NaN where not measured."""
    clear = np.flatnonzero(~stamps.saturated)
    if not len(clear):
        raise Unusable("it is saturated on every frame")
    found = measure(
        solver, Scene(stamps[clear], np.ones(len(clear), bool), True, False, np.zeros(len(clear)))
    )
    table, fit = np.full((4, len(stamps)), np.nan), found.fit
    table[:, clear[found.rows]] = fit.flux, fit.covariance.diagonal(), fit.sky_covariance.diagonal(), fit.sky
    return table


def _calibrated(band: Band, catalog: Catalog) -> Band:
    series, ratios, context = band.series, band.ratios, band.photometer.context
    options = context.config.calibration
    assert options
    magnitude, error, color = (
        np.r_[values, np.nan][series.catalog_row] if values is not None else band.color
        for values in (*catalog.magnitudes(series.band), catalog.color)
    )
    band, flux = replace(band, magnitude=magnitude, color=color), np.where(ratios.steady, ratios.flux, np.nan)
    listed = np.isfinite(magnitude + flux)
    stars = Calibrators(
        band=series.band,
        system=options.system,
        color_name=options.color,
        iq=float(np.sqrt(np.mean(series.fwhm[band.frames] ** 2))) / FWHM_PER_SIGMA,
        magnitude=magnitude[listed],
        color=color[listed],
        flux=flux[listed],
        sky=band.sky[listed],
        sky_error=band.sky_error[listed],
        position=series.scaled(series.astrometry.position[listed]),
        zero_point=(magnitude + 2.5 * np.log10(flux))[listed],
        error=np.hypot(error, MMAG_PER_FRACTION / 1000 * ratios.flux_error / flux)[listed],
    )
    try:
        fitted = fit_zero_point(stars, toolkit(context.config).corrections)
    except Unusable as reason:
        context.warnings.append(
            f"{reason}, so that band's fluxes are instrumental. {np.sum(series.catalog_row >= 0)} of its "
            f"{len(flux)} stars are in the catalog, which must list unsaturated stars of this field"
        )
        return band
    context.warnings.extend(fitted.warnings)
    used, residual = listed.copy(), np.full(len(flux), np.nan)
    used[listed], residual[listed] = fitted.used, fitted.residual
    return replace(band, zero_point=replace(fitted, used=used, residual=residual))

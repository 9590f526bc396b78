"""The step that measures a series' stars, and from them its ratios, its repeatability and its zero point."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, product

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.target import Target
from scenephot._pipeline.calibration import calibrate_patches
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._pipeline.psf_fitting import fit_psfs
from scenephot._pipeline.registering import register_on_objects
from scenephot._pipeline.series import Aligned
from scenephot._pipeline.sizes import with_size_effects
from scenephot._stages.calibration.headers import with_header_zero_point
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.fitted_psf import needs_psf
from scenephot._stages.scene.psf_colors import with_psf_colors
from scenephot._stages.scene.stars import measure_star, tabulated, with_ratios
from scenephot._stages.scene.supplied_psf import supplied_psf_warnings
from scenephot._stages.scene.trimming import stamp_radius
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.series import Series


def measure_stars(
    context: Context, fields: list[Aligned], catalog: StarCatalog | None
) -> tuple[list[list[Band]], dict[str, str]]:
    """Each field's bands, and why frames could not be put on their band's scale, by label."""
    measured: list[list[Band]] = [[] for _ in fields]
    tables, reasons = dict[Band, Array](), dict[str, str]()
    for field, own in zip(fields, measured, strict=True):
        for series in field.series:
            try:
                band, table = _measure_series(context, series, field.targets)
            except Unusable as reason:
                reasons |= {exposure.info.label: str(reason) for exposure in series.exposures}
                continue
            own.append(band)
            if table is not None:
                tables[band] = table
    calibrated = calibrate_patches(context, tables, catalog)
    bands = [
        [_for_its_psf(context, calibrated.get(band, band), field.targets) for band in own]
        for field, own in zip(fields, measured, strict=True)
    ]
    for band in chain(*bands):
        reasons |= {band.series.exposures[frame].info.label: why for frame, why in band.failures.items()}
    return bands, reasons


def _measure_series(context: Context, series: Series, targets: Sequence[Target]) -> tuple[Band, Array | None]:
    """The band with its first ratios, and its stars' table if it has stars. Raises `Unusable`."""
    radius = context.config.photometry.stamp_radius or stamp_radius(series.fwhm)
    if needs_psf(series):
        series = fit_psfs(context, series, targets, radius)
    elif not series.has_stars:
        series = register_on_objects(context, series, targets, radius)
    photometer = Photometer(context, series, Stamping(radius, {}, series.ratio))
    if not series.has_stars:
        return _starless_band(context, photometer, targets[0]), None
    frames, stars, what = (
        np.arange(len(series.exposures)),
        series.with_target_stars,
        f"stars in {series.band}",
    )
    with photometer.cut(frames, stars.star_positions, np.ones(len(stars.color), bool), what) as store:
        band = Band.unmeasured(series, photometer.stamping, store.failures, np.ones(len(frames)))
        band = with_size_effects(band, context.components.effects, photometer, store)
        each = zip(stars.astrometry.position, stars.color, stars.star_flux, strict=True)
        responses = [band.response(position, color, flux, store.frames) for position, color, flux in each]
        table, warnings = tabulated(band, photometer.fit(store, measure_star, responses, what))
    context.warnings.extend(warnings)
    return with_ratios(band, table), table


def _for_its_psf(context: Context, band: Band, targets: Sequence[Target]) -> Band:
    """A supplied PSF is checked on the stars and, for want of a catalog, lets the headers calibrate."""
    psf = context.components.psf
    if not (psf.needs_stars and band.series.has_stars):
        context.warnings.extend(supplied_psf_warnings(band) if band.series.has_stars else ())
        if not band.zero_point and (found := with_header_zero_point(band, psf)):
            band, warnings = found
            context.warnings.extend(warnings)
    return with_psf_colors(band, psf, targets)


def _starless_band(context: Context, photometer: Photometer, target: Target) -> Band:
    """With the headers' ratios. The target is cut only so that the solver prepares each frame."""
    series, stamping, why = photometer.series, photometer.stamping, Unusable("there are no stars")
    at, frames = series.tie.to_pixel(np.array([[target.ra, target.dec]])), np.arange(len(series.exposures))
    with photometer.cut(frames, lambda _: at, np.zeros(1, bool), f"frames in {series.band}") as store:
        band = Band.unmeasured(series, stamping, store.failures, series.ratio / stamping.scale)
    pairs = product(context.components.effects, range(len(series.cameras)))
    return replace(
        band, effects=tuple(FittedEffect.unfitted(effect, camera, why) for effect, camera in pairs)
    )

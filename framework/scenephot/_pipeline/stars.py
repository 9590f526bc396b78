"""The step that measures a series' stars, and from them its ratios, its repeatability and its zero point."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._pipeline.registering import register_on_objects
from scenephot._pipeline.series import Aligned
from scenephot._pipeline.sizes import with_size_effects
from scenephot._stages.calibration.calibrators import calibrate
from scenephot._stages.calibration.headers import with_header_zero_point
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.psf_colors import with_psf_colors
from scenephot._stages.scene.stars import measure_star, tie_frames
from scenephot._stages.scene.supplied_psf import supplied_psf_warnings
from scenephot._stages.scene.trimming import stamp_radius
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.series import Series


def measure_stars(
    context: Context, fields: list[Aligned], catalog: StarCatalog | None
) -> tuple[list[list[Band]], dict[str, str]]:
    """Each field's bands, and why frames could not be put on their band's scale, by label."""
    bands: list[list[Band]] = [[] for _ in fields]
    reasons: dict[str, str] = {}
    for field, own in zip(fields, bands, strict=True):
        for series in field.series:
            try:
                own.append(_calibrated_band(context, series, field.targets, catalog))
                failures = own[-1].failures
            except Unusable as reason:
                failures = dict.fromkeys(range(len(series.exposures)), str(reason))
            reasons |= {series.exposures[frame].info.label: why for frame, why in failures.items()}
    return bands, reasons


def _calibrated_band(
    context: Context, series: Series, targets: Sequence[Target], catalog: StarCatalog | None
) -> Band:
    """On the catalog or, for a supplied PSF and for want of that, on the headers' zero points."""
    radius = context.config.photometry.stamp_radius or stamp_radius(series.fwhm)
    if not series.has_stars:
        series = register_on_objects(context, series, targets, radius)
    photometer = Photometer(context, series, Stamping(radius, {}, series.ratio))
    if series.has_stars:
        band = _measure_band(context, photometer)
    else:
        band = _starless_band(context, photometer, targets[0])
    warnings: list[str] = []
    if series.has_stars and catalog and (options := context.config.calibration):
        band, warnings = calibrate(
            band, catalog, catalog.system(series.band), options.color, context.components.corrections
        )
    if not context.components.psf.needs_stars:
        context.warnings.extend(supplied_psf_warnings(band) if series.has_stars else ())
        if not band.zero_point:
            band, warnings = with_header_zero_point(band, context.components.psf) or (band, warnings)
    context.warnings.extend(warnings)
    return with_psf_colors(band, context.components.psf, targets)


def _measure_band(context: Context, photometer: Photometer) -> Band:
    """Raises `Unusable` if no star can be measured."""
    series, stars, effects = (
        photometer.series,
        photometer.series.with_target_stars,
        context.components.effects,
    )
    frames, what = np.arange(len(series.exposures)), f"stars in {series.band}"
    with photometer.cut(frames, stars.star_positions, np.ones(len(stars.color), bool), what) as store:
        band = Band.unmeasured(series, photometer.stamping, store.failures, np.ones(len(frames)))
        band = with_size_effects(band, effects, photometer, store)
        each = zip(stars.astrometry.position, stars.color, stars.star_flux, strict=True)
        responses = [band.response(position, color, flux, store.frames) for position, color, flux in each]
        outcomes = photometer.fit(store, measure_star, responses, what)
    band, warnings = tie_frames(band, effects, outcomes)
    context.warnings.extend(warnings)
    return band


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

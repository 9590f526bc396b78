"""The step that measures a series' stars, and from them its ratios, its repeatability and its zero point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._config.models import Effects
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.execution.store import Store
from scenephot._pipeline.photometer import Photometer
from scenephot._pipeline.series import Aligned
from scenephot._stages.calibration.calibrators import calibrate
from scenephot._stages.calibration.headers import starless_band, with_header_zero_point
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.effects import effects_at
from scenephot._stages.scene.star_shapes import QUANTITIES, CameraShapes, fit_shapes, measure_shape
from scenephot._stages.scene.stars import measure_star, tie_frames
from scenephot._stages.scene.supplied_psf import supplied_psf_warnings
from scenephot._stages.scene.trimming import stamp_radius
from scenephot._stages.series.series import Series

SAMPLED_STAMPS = 3000  # of a camera, to see whether its PSF needs any term: they show a tenth of a per cent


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
    photometer = Photometer(context, series, Stamping(radius, {}, series.ratio))
    if series.has_stars:
        band = _measure_band(context, photometer)
    else:
        at = series.tie.to_pixel(np.array([[targets[0].ra, targets[0].dec]]))
        frames, what = np.arange(len(series.exposures)), f"frames in {series.band}"
        with photometer.cut(
            frames, lambda _: at, np.zeros(1, bool), what
        ) as store:  # the solver prepares each
            band = starless_band(series, photometer.stamping, store.failures)
    warnings: list[str] = []
    if series.has_stars and catalog and (options := context.config.calibration):
        band, warnings = calibrate(
            band, catalog, catalog.system(series.band), options.color, context.components.corrections
        )
    if not context.components.psf.needs_stars:
        context.warnings.extend(supplied_psf_warnings(band))
        if not band.zero_point:
            band, warnings = with_header_zero_point(band) or (band, warnings)
    context.warnings.extend(warnings)
    return band


def _measure_band(context: Context, photometer: Photometer) -> Band:
    """Raises `Unusable` if no star can be measured."""
    series, what = photometer.series, f"stars in {photometer.series.band}"
    parts = [series, series.peers] if series.peers else [series]
    stars = [star for one in parts for star in zip(one.astrometry.position, one.color, strict=True)]

    def positions(frame: int) -> Array:
        return np.concatenate([one.star_positions(frame) for one in parts])

    with photometer.cut(np.arange(len(series.exposures)), positions, np.ones(len(stars), bool), what) as cut:
        shapes = _fit_shapes(context.config.effects, photometer, cut, parts)
        effects = [effects_at(series, shapes, position, cut.frames, color) for position, color in stars]
        outcomes = photometer.fit(cut, measure_star, effects, what)
    band, warnings = tie_frames(series, photometer.stamping, shapes, cut.frames, cut.failures, outcomes)
    context.warnings.extend(warnings)
    return band


def _fit_shapes(
    effects: Effects, photometer: Photometer, cut: Store, parts: Sequence[Series]
) -> tuple[CameraShapes, ...]:
    """Each camera's terms. Its other frames are looked at only if a sample of them shows one.

    `parts` hold the stars and the targets that are stars, since the PSF was fitted to both.
    """
    series = photometer.series
    points = series.scaled(np.concatenate([one.astrometry.position for one in parts]))
    color, count = np.concatenate([one.color for one in parts]) - series.median_color, len(points)
    table = np.full((QUANTITIES, len(series.exposures), count), np.nan)

    def fitted(frames: Array, camera: int) -> CameraShapes:
        for star, outcome in enumerate(
            photometer.fit(replace(cut, frames=frames), measure_shape, [None] * count, "star shapes")
        ):
            table[:, frames, star] = np.nan if isinstance(outcome, str) else outcome
        own, stars = series.camera == camera, slice(len(series.color))
        found = fit_shapes(table[:, own], color, points, effects.psf_color, effects.brighter_fatter)
        return replace(found, left=found.left[:, stars], weight=found.weight[:, stars])

    shapes = []
    for camera in range(len(series.cameras)):
        frames = cut.frames[series.camera[cut.frames] == camera]
        sample = frames[:: 1 + len(frames) * count // SAMPLED_STAMPS]
        found = fitted(sample, camera)
        shapes.append(
            fitted(np.setdiff1d(frames, sample), camera)
            if found.applied and len(sample) < len(frames)
            else found
        )
    return tuple(shapes)

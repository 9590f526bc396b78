"""The stage that turns reduced frames into a series for each field and band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.links import link_frames
from scenephot._results.analysis import Inputs, Reduced
from scenephot._stages.effects.positions import with_position_effects
from scenephot._stages.scene.psf_colors import follows_color
from scenephot._stages.series.alignment import Aligner
from scenephot._stages.series.colors import with_instrumental_colors
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.registration import ELSEWHERE, UNMATCHED, holds_any, register
from scenephot._stages.series.selection import choose_stars
from scenephot._stages.series.series import Series
from scenephot._stages.series.solving import UNSOLVED
from scenephot._stages.series.starless import (
    STARLESS,
    headers_serve_better,
    is_self_sufficient,
    series_from_headers,
)

UNPLACED = "no usable frame of its field has a WCS, or is the one on which the targets were given"


@dataclass(frozen=True)
class Aligned:
    """One field."""

    targets: tuple[Target, ...]
    series: list[Series]


def align_fields(context: Context, inputs: Inputs, reduced: Reduced) -> tuple[list[Aligned], dict[str, str]]:
    """Also returns why frames were left out of a series, by label."""
    fields, reasons = [], dict[str, str]()
    for field in inputs.fields:
        exposures = [reduced.exposures[index] for index in field.frames if index in reduced.exposures]
        series, left_out = _align_field(context, exposures, field.targets, inputs.catalog)
        kernels_need_stars = context.components.solver.resamples
        if not kernels_need_stars:
            with_psf = [
                e for e in exposures if e.reduction.starless or not context.components.psf.needs_stars
            ]
            series = _or_from_headers(series, with_psf, field.targets)
        fields.append(Aligned(field.targets, series))
        reasons |= left_out
    return fields, reasons


def _align_field(
    context: Context, exposures: list[Exposure], targets: tuple[Target, ...], catalog: StarCatalog | None
) -> tuple[list[Series], dict[str, str]]:
    cuts, photometry = context.config.frames, context.config.photometry
    reasons = _all([exposure for exposure in exposures if not len(exposure.reduction.stars.flux)], STARLESS)
    exposures = [exposure for exposure in exposures if exposure.info.label not in reasons]
    if not any(exposure.info.plate for exposure in exposures):
        return [], reasons | _all(exposures, UNSOLVED if catalog else UNPLACED)
    anchor, registered = register(exposures, partial(link_frames, context), targets)
    matched = {exposure.info.label for exposure in registered}
    reasons |= _all([exposure for exposure in exposures if exposure.info.label not in matched], UNMATCHED)
    at = anchor.to_pixel(np.array([(target.ra, target.dec) for target in targets]))
    reasons |= _all([exposure for exposure in registered if not holds_any(exposure, at)], ELSEWHERE)
    registered = [exposure for exposure in registered if exposure.info.label not in reasons]
    aligner = Aligner(anchor, catalog, context.components.transform)
    bands = []
    for band in sorted({exposure.info.band_group for exposure in registered}):
        members = [exposure for exposure in registered if exposure.info.band_group == band]
        try:
            series, left_out = aligner.align(members, targets, cuts.max_iq_ratio, cuts.max_extinction)
            bands.append(series)
        except Unusable as reason:
            left_out = _all(members, str(reason))
        reasons |= left_out
    chosen, flatten_weights = [], photometry.weighting == "auto"
    named = (
        np.flatnonzero(catalog.comparison) if catalog and not catalog.comparison.all() else np.zeros(0, int)
    )
    # A PSF that follows colour needs true colours, whose zero the frames' own do not know.
    for series in (
        bands if follows_color(context.components.psf, registered) else with_instrumental_colors(bands)
    ):
        shifted = with_position_effects(series, aligner, context.components.effects)
        try:
            chosen.append(choose_stars(shifted, targets, photometry.max_stars, flatten_weights, needed=named))
        except Unusable as reason:
            reasons |= _all(series.exposures, str(reason))
    return chosen, reasons


def _or_from_headers(
    by_stars: list[Series], exposures: list[Exposure], targets: tuple[Target, ...]
) -> list[Series]:
    """Each band as its stars tie it, or as its headers do where they serve better."""
    bands, radec = {one.group: one for one in by_stars}, np.array([(t.ra, t.dec) for t in targets])
    able = [exposure for exposure in exposures if is_self_sufficient(exposure.info)]
    for group in {exposure.info.band_group for exposure in able if not exposure.info.template}:
        own = [exposure for exposure in able if exposure.info.band_group == group]
        if headers_serve_better(bands.get(group), own):
            bands[group] = series_from_headers(own, radec)
    return [bands[group] for group in sorted(bands)]


def _all(exposures: Sequence[Exposure], reason: str) -> dict[str, str]:
    return {exposure.info.label: reason for exposure in exposures}

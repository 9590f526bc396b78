"""The step that takes the stars of `exclude.stars` out of every frame.

Only an aligned series can tell where a place on the sky lies on each frame, so the frames are aligned
before this step, and again after it.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from scenephot._core.errors import InputError
from scenephot._core.numerics import Array
from scenephot._inputs.star_lists import SAME_STAR, NamedStar, nearest_star, place_in_words
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.frames import reduce_without
from scenephot._pipeline.series import Aligned
from scenephot._results.analysis import Inputs, Reduced
from scenephot._stages.frame.stars import is_among
from scenephot._stages.series.exclusion import find_star, without_stars
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.series import Series


def exclude_stars(context: Context, inputs: Inputs, reduced: Reduced, fields: list[Aligned]) -> Reduced:
    """A frame is reduced again only if its PSF was fitted to one of them."""
    every_series, by_label = [series for field in fields for series in field.series], defaultdict(list)
    sightings = [_sightings(star, every_series) for star in inputs.excluded_stars]
    for own in sightings:
        for label, pixel in own.items():
            by_label[label].append(pixel)
    pixels = {i: np.array(by_label[one.info.label]).reshape(-1, 2) for i, one in reduced.exposures.items()}
    in_psf = {
        index: pixels[index]
        for index, one in reduced.exposures.items()
        if is_among(one.reduction.psf_stars, pixels[index], one.reduction.fwhm).any()
    }
    reduced = reduce_without(context, inputs, reduced, in_psf)
    exposures = {
        index: Exposure(one.info, without_stars(one.reduction, pixels[index]))
        for index, one in reduced.exposures.items()
    }
    return replace(reduced, exposures=exposures, excluded_from=[frozenset(own) for own in sightings])


def _sightings(star: NamedStar, every_series: list[Series]) -> dict[str, Array]:
    """Its pixel on each frame, by label. Raises `InputError` if neither a frame nor the catalog has it."""
    found = [find_star(series, star.radec, SAME_STAR) for series in every_series]
    pixels = {label: pixel for _, own in found for label, pixel in own.items()}
    if found and not pixels and star.catalog_row < 0:
        others = np.array([radec for radec, _ in found])
        row, distance = nearest_star(star.radec, others)
        hint = f"; the nearest is {place_in_words(others[row], distance)}" if np.isfinite(distance) else ""
        raise InputError(f"exclude.stars: no star was found at {star.entry}{hint}")
    return pixels

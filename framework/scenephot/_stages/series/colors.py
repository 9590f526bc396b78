"""Colours from the frames themselves, where the catalog has none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.target import ColorCurve
from scenephot._stages.series.matching import nearest_pairs
from scenephot._stages.series.series import Series

BLUE_TO_RED = ("u", "U", "B", "g", "V", "r", "R", "i", "I", "z", "y", "Y", "J", "H", "K", "Ks")
SAME_STAR = 1.0  # FWHMs between a star's places in two bands; the ties to the sky are better than that
FEWEST_COLORS = 6  # a slope with colour, and enough left over to show a blunder


@dataclass(frozen=True)
class MeasuredColor(ColorCurve):
    """A target's colour from its own light curve, on the scale of the stars' colours."""


def farthest_pair(bands: Sequence[Series]) -> tuple[Series, Series]:
    """The bluest and the reddest of two bands or more. Unknown names stand in the middle."""
    middle = BLUE_TO_RED.index("r") + 0.5
    ordered = sorted(
        bands, key=lambda one: BLUE_TO_RED.index(one.group) if one.group in BLUE_TO_RED else middle
    )
    return ordered[0], ordered[-1]


def in_band(series: Series, other: Series, values: Array) -> Array:
    """`values` of the stars of `other`, for the stars of `series`; NaN where it lacks one."""
    positions = series.tie.to_pixel(other.tie.to_sky(other.astrometry.position))
    theirs, ours = nearest_pairs(positions, series.astrometry.position, SAME_STAR * np.median(series.fwhm))
    matched = np.full(len(series.color), np.nan)
    matched[ours] = values[theirs]
    return matched


def with_instrumental_colors(bands: list[Series]) -> list[Series]:
    """If no band has catalog colours and there are two, each star's bluest minus reddest magnitude."""
    if len(bands) < 2 or any(np.isfinite(series.color).any() for series in bands):
        return bands
    pair = [(series, _magnitudes(series)) for series in farthest_pair(bands)]
    colors = [in_band(series, *pair[0]) - in_band(series, *pair[1]) for series in bands]
    return [
        series.with_colors(color, instrumental=True) if np.isfinite(color).sum() >= FEWEST_COLORS else series
        for series, color in zip(bands, colors, strict=True)
    ]


def _magnitudes(series: Series) -> Array:
    return np.asarray(-2.5 * np.log10(np.where(series.star_flux > 0, series.star_flux, np.nan)))

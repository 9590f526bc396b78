"""Plots as plain values, so that making one needs no plotting library and a worker can draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenephot._core.numerics import Array

MOST_POINTS = 4000  # in the background of one panel
FEWEST_BINNED = 24  # fewer points are clearer with their own error bars
MOST_BINS, FEWEST_PER_BIN = 8, 4
SHOWN_SHARE, MARGIN = 0.9, 1.2  # the y axis holds this share of the points, with this much room to spare


@dataclass(frozen=True)
class Points:
    x: Array
    y: Array
    error: Array | None = None
    label: str = ""
    style: Literal["dots", "open", "faint", "line", "limit", "shade", "outline"] = "dots"
    color: int = 0  # in the palette
    marker: int | None = None  # by default it follows the colour
    note: str = ""  # written beside the first point


@dataclass(frozen=True)
class Grid:
    """A map of residuals, whose colours run from −`reach` to `reach`."""

    values: Array  # (rows, columns), from the bottom left; NaN where there is none
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    reach: float
    noise: float  # of a usual cell


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    points: Sequence[Points]
    level: float | None = 0.0  # of a horizontal guide
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    brighter_up: bool = False  # the y axis runs downward, as one of magnitudes does
    east_left: bool = False  # the x axis runs leftward
    to_scale: bool = False  # a unit is as long on one axis as on the other
    grid: Grid | None = None


@dataclass(frozen=True)
class Chart:
    caption: str
    panels: Sequence[Panel]
    stacked: bool = False  # one above the other on one x axis, in place of side by side
    places: Array | None = None  # (n, 2) on the first panel; drawing tells where they fall on the picture


@dataclass(frozen=True)
class Finder:
    """A picture of the field with north up and east left. Points are (east, north) from its centre, in ″."""

    caption: str
    image: Array  # (n, n) from 0 for the sky to 1 for the brightest; NaN off the frame
    half_side: float
    targets: dict[str, Array]
    stars: Array  # (stars, 2)
    star_label: str
    on_sky: bool = True  # if not, its directions and its scale are only nominal


def binned(x: Array, y: Array, weight: Array, bins: int = MOST_BINS) -> Points:
    """Weighted means, with their errors, in bins that hold equally many points."""
    order = np.argsort(x, kind="stable")
    parts = [part for part in np.array_split(order, bins) if len(part)]
    total = np.array([weight[part].sum() for part in parts])
    means = np.array([weight[part] @ y[part] for part in parts]) / total
    return Points(np.array([np.median(x[part]) for part in parts]), means, total**-0.5, "binned mean")


def trend(x_label: str, y_label: str, x: Array, y: Array, error: Array, log_x: bool = False) -> Panel:
    """Points in the background, and their binned means, which set the scale."""
    known = np.isfinite(x + y + error) & ((x > 0) | (not log_x))
    x, y, error = x[known], y[known], error[known]
    if len(x) < FEWEST_BINNED:
        return Panel(x_label, y_label, [Points(x, y, error)], log_x=log_x)
    means = binned(x, y, error**-2.0, min(MOST_BINS, 1 + len(x) // FEWEST_PER_BIN))
    some = slice(None, None, 1 + len(x) // MOST_POINTS)
    assert means.error is not None
    spread = float(np.quantile(np.abs(y), SHOWN_SHARE))
    reach = MARGIN * max(spread, float(np.max(np.abs(means.y) + means.error)))
    points = [Points(x[some], y[some], style="faint"), means]
    return Panel(x_label, y_label, points, log_x=log_x, y_range=(-reach, reach))

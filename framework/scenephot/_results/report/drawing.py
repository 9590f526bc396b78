"""Charts as pictures."""

import io
import warnings
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullLocator
from PIL import Image

from scenephot._core.numerics import Array
from scenephot._results.charts import Chart, Finder, Panel, Points
from scenephot._results.report import layout
from scenephot._results.report.finder import finder_figure, plain_label
from scenephot._results.report.images import as_uri

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers differ too.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7B3294", "#8C510A")
MARKERS = "os^DPX*"  # a triangle that points down is kept for limits
BASE_STYLE = {
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 9),  # a power of ten would be written where the legend is
    "axes.titley": 1.0,  # there is no title, and finding a place for one is slow
}
STYLE = BASE_STYLE | {"axes.spines.top": False, "axes.spines.right": False}
PAPER_STYLE = BASE_STYLE | {
    "font.family": "STIXGeneral",  # it comes with matplotlib, and matches the journals' Times
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{"xtick.top": True, "ytick.right": True},
}
PAPER_INCHES, PAPER_DPI = (3.5, 4.0), 300
CARD_INCHES, CARD_DPI = 5.0, 140  # half of a wide page, and still legible on a phone
NOTEBOOK_INCHES = (6.4, 5.0)
PANEL_INCHES, PAGE_INCHES = (4.0, 3.2), 11
FIRST_PANEL_HEIGHT = 2.2  # in units of those under it
LETTERS_PER_INCH, MARKER_LETTERS = 12, 6  # of a legend, to see how many of its entries fit in a row
MOST_INTERVALS = 6  # between the ticks of an axis
FEW_DECADES = 1000  # as a ratio between the ends of an axis
LOG_SPAN = 12  # the least ratio between the ends of a logarithmic axis
COLORS = 64  # in an image; fewer than the full range make the page several times smaller
LEGEND_ROWS, LONGEST_LABEL = 2, 22  # a legend is cut to so many rows, and its entries to so many letters


@dataclass(frozen=True)
class Drawn:
    uri: str
    places: list[list[float] | None]  # the chart's, in shares of the picture from its top left


class NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def draw_chart(chart: Chart | Finder) -> Drawn:
    with style.context(["default", STYLE]), warnings.catch_warnings(action="ignore"):
        figure = finder_figure(chart) if isinstance(chart, Finder) else _chart_figure(chart)
        raw = io.BytesIO()
        figure.savefig(raw, format="rgba", dpi=figure.dpi)
    picture = Image.frombytes("RGBA", figure.canvas.get_width_height(), raw.getvalue()).convert("RGB")
    uri = as_uri(picture.quantize(COLORS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))
    if isinstance(chart, Finder) or chart.places is None:
        return Drawn(uri, [])
    across, up = (figure.axes[0].transData - figure.transFigure).transform(chart.places).T
    places = np.column_stack([across, 1 - up]).round(4)
    return Drawn(uri, [place.tolist() if np.isfinite(place).all() else None for place in places])


def notebook_figure(chart: Chart) -> Figure:
    """A stacked chart in the user's own style."""
    return _stacked_figure(chart, NotebookFigure(NOTEBOOK_INCHES, layout="constrained"))


def draw_for_paper(chart: Chart) -> dict[str, bytes]:
    """A stacked chart as wide as a journal's column, as PDF and as PNG."""
    files = {}
    with style.context(["default", PAPER_STYLE]), warnings.catch_warnings(action="ignore"):
        figure = _stacked_figure(chart, Figure(PAPER_INCHES, PAPER_DPI))
        for suffix, no_date in ((".pdf", {"CreationDate": None}), (".png", {})):
            figure.savefig(content := io.BytesIO(), format=suffix[1:], dpi=PAPER_DPI, metadata=no_date)
            files[suffix] = content.getvalue()
    return files


def _chart_figure(chart: Chart) -> Figure:
    count = len(chart.panels)
    if chart.stacked:
        inches = CARD_INCHES, PANEL_INCHES[1] + count - 1
        return _stacked_figure(chart, Figure(inches, CARD_DPI))
    size = min(PANEL_INCHES[0] * count, PAGE_INCHES), PANEL_INCHES[1]
    figure = Figure(size)
    for panel, axis in zip(chart.panels, figure.subplots(1, count, squeeze=False)[0], strict=True):
        _draw_panel(panel, axis, inches=size[0] / count)
    layout.side_by_side(figure)
    return figure


def _stacked_figure(chart: Chart, figure: Figure) -> Figure:
    count = len(chart.panels)
    heights = [FIRST_PANEL_HEIGHT] + [1] * (count - 1)
    axes = figure.subplots(count, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, axis in zip(chart.panels, axes, strict=True):
        _draw_panel(panel, axis, inches=figure.get_figwidth())
    if figure.get_layout_engine() is None:
        layout.stack(figure, heights)
    return figure


def _draw_points(points: Points, axis: Axes) -> None:
    color, label = PALETTE[points.color % len(PALETTE)], points.label.lstrip("_")
    marker = MARKERS[(points.color if points.marker is None else points.marker) % len(MARKERS)]
    if points.style == "line":
        axis.plot(points.x, points.y, color=color, linewidth=1.3, label=label)
    elif points.style == "outline":
        axis.plot(points.x, points.y, color="0.6", linewidth=0.3, zorder=1)
    elif points.style == "faint":
        axis.plot(points.x, points.y, ".", color="0.7", markersize=3, label=label, zorder=1)
    elif points.style == "shade":
        assert points.error is not None
        edges = points.y - points.error, points.y + points.error
        axis.fill_between(points.x, *edges, color=color, alpha=0.2, linewidth=0, label=label)
    elif points.style == "limit":
        axis.plot(points.x, points.y, "v", color=color, markerfacecolor="none", markersize=5, label=label)
    else:
        if points.error is not None:
            axis.vlines(points.x, points.y - points.error, points.y + points.error, color=color, linewidth=1)
        face = "white" if points.style == "open" else color
        axis.plot(points.x, points.y, marker, color=color, markerfacecolor=face, markersize=4, label=label)
    if points.note:
        place = points.x[0], points.y[0]
        axis.annotate(points.note, place, (6, -2), textcoords="offset points", color=color, fontsize=7)


def _draw_panel(panel: Panel, axis: Axes, inches: float) -> None:
    if panel.level is not None:
        axis.axhline(panel.level, color="0.6", linewidth=0.7)
    if grid := panel.grid:
        colors = colormaps["RdBu_r"].with_extremes(bad="0.85")
        axis.imshow(
            grid.values, colors, vmin=-grid.reach, vmax=grid.reach, origin="lower", extent=grid.extent
        )
    for points in panel.points:
        _draw_points(points, axis)
    axis.set(xlabel=plain_label(panel.x_label), ylabel=plain_label(panel.y_label))
    axis.locator_params(nbins=MOST_INTERVALS, steps=[1, 2, 5, 10])
    if panel.log_x and _spans_decades([points.x for points in panel.points]):
        axis.set_xscale("log")
        _label_decades(axis.xaxis)
    if panel.log_y and _spans_decades([points.y for points in panel.points]):
        axis.set_yscale("log")
        _label_decades(axis.yaxis)
    if panel.y_range:
        axis.set_ylim(panel.y_range)
    if panel.brighter_up:
        axis.invert_yaxis()
    if panel.east_left:
        axis.invert_xaxis()
    if panel.to_scale:
        axis.set_aspect("equal", adjustable="datalim")
    _draw_legend(axis, inches)


def _draw_legend(axis: Axes, inches: float) -> None:
    """Above a panel of this width, where it hides no point. What does not fit is only counted."""
    handles, labels = axis.get_legend_handles_labels()
    if not labels:
        return
    labels = [_shortened(label) for label in labels]
    columns = max(int(LETTERS_PER_INCH * inches / (max(map(len, labels)) + MARKER_LETTERS)), 1)
    if len(labels) > (room := LEGEND_ROWS * columns):
        handles[room - 1 :] = [Patch(visible=False)]
        labels[room - 1 :] = [f"{len(labels) - room + 1} more"]
    axis.legend(
        handles,
        [plain_label(label) for label in labels],
        fontsize=8,
        edgecolor="0.85",  # without a frame, its markers look like data
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        columnspacing=1,
        handletextpad=0.3,
        borderpad=0.25,
        borderaxespad=0.3,
    )


def _shortened(label: str) -> str:
    """The middle goes, since cameras' names often differ only at their end."""
    half = LONGEST_LABEL // 2
    return label if len(label) <= LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _label_decades(axis: Axis) -> None:
    """Minor ticks and formulas are slow to draw, so a short axis has ticks at 1 and 3 instead."""
    low, high = axis.get_data_interval()
    if 0 < high < FEW_DECADES * low:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")


def _spans_decades(parts: list[Array]) -> bool:
    """On a shorter span, a logarithmic axis crowds its labels."""
    values = np.concatenate([[], *parts])
    return bool(np.any(values > 0) and np.nanmax(values) > LOG_SPAN * values[values > 0].min())

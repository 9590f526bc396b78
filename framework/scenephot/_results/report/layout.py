"""Where a figure's panels go. matplotlib's own layout measures every label, which takes half of a drawing."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# All in inches, for a font of 9 points.
DIGIT = 0.08  # a tick label's width for each character
LINE = 0.17  # a line of text
TICK = 0.1  # from an axis to its tick labels
RIGHT = 0.2  # half of the last tick label
GAP = 0.08  # around the figure, and between stacked panels


def stack(figure: Figure, heights: list[float]) -> None:
    """Put the panels one above the other, with these relative heights."""
    width, height = figure.get_size_inches()
    ticks = max(map(_tick_width, figure.axes))
    left, bottom = GAP + LINE + ticks, TICK + 2 * LINE + GAP / 2
    tops = [GAP + _legend_height(axis) for axis in figure.axes]
    unit = (height - bottom - sum(tops)) / sum(heights)
    for axis, share, top in reversed(list(zip(figure.axes, heights, tops, strict=True))):
        _place(axis, (left, bottom, width - left - RIGHT, share * unit), ticks)
        bottom += share * unit + top


def side_by_side(figure: Figure) -> None:
    width, height = figure.get_size_inches()
    each, bottom = width / len(figure.axes), TICK + 2 * LINE + GAP / 2
    top = GAP + max(map(_legend_height, figure.axes))
    for number, axis in enumerate(figure.axes):
        left = GAP + LINE + (ticks := _tick_width(axis))
        _place(axis, (number * each + left, bottom, each - left - RIGHT, height - bottom - top), ticks)


def _place(axis: Axes, box: tuple[float, float, float, float], tick_width: float) -> None:
    """`box` is the left, bottom, width and height."""
    left, bottom, width, height = box
    across, up = axis.figure.bbox_inches.size  # type: ignore[union-attr]
    axis.set_position((left / across, bottom / up, width / across, height / up))
    axis.xaxis.set_label_coords(0.5, -(TICK + LINE) / height)
    axis.yaxis.set_label_coords(-(tick_width + GAP / 2) / width, 0.5)


def _tick_width(axis: Axes) -> float:
    labels = axis.yaxis.get_major_formatter().format_ticks(list(axis.get_yticks()))
    return TICK + DIGIT * max(map(len, labels), default=0)


def _legend_height(axis: Axes) -> float:
    legend = axis.get_legend()
    return legend.get_window_extent().height / axis.figure.dpi + GAP / 2 if legend else 0.0

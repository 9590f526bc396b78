"""The finder chart: the field with its targets, its calibrating stars, a compass and a scale."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from scenephot._core.numerics import Array, robust_sigma
from scenephot._core.pixels import Pixels, Window
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import deproject, project
from scenephot._results.charts import Finder
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured

SAMPLES = 480  # across the chart
NODES = 30  # across it, at which the sky is mapped to the frame; between them the map is linear
NEAREST_STARS, LEAST_PIXELS, MARGIN = 30, 30, 1.15  # it holds this many stars, or reaches this far
BLACK_QUANTILE, LEAST_BLACK = 0.9995, 10  # the pixels that are drawn black, and the least σ for them
MOST_NAMES = 12  # more would hide the field
SCALE_BARS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200)  # arcseconds
INCHES, DPI = (4.4, 5.4), 130
PICTURE_BOX = (0.005, 0.13, 0.99, 0.807)  # a square; the legend is above it, the compass and scale below
TARGET_COLOR, STAR_COLOR = "#D55E00", "#0072B2"
Reader = Callable[[FrameInfo, Window], Pixels]


def finder_chart(band: Band, measured: Sequence[Measured], read: Reader) -> Finder:
    """From the frame on which the first of `measured` stands out best. All have a curve in `band`."""
    series, curve = band.series, measured[0].curves[band]
    frame = curve.frames[curve.on][np.argmax(curve.flux / np.sqrt(curve.covariance.diagonal()))]
    places = series.tie.to_sky(np.array([one.curves[band].position for one in measured]))
    used = band.zero_point.used if band.zero_point else band.ratios.steady
    targets, stars = (
        3600 * project(radec, places[0]).reshape(-1, 2)
        for radec in (places, series.tie.to_sky(series.astrometry.position[used]))
    )
    nearest = stars[np.argsort(np.abs(stars).max(axis=1))[:NEAREST_STARS]]
    low, high = (extreme(np.r_[targets, nearest], axis=0) for extreme in (np.min, np.max))
    middle, half = (
        (low + high) / 2,
        MARGIN * max(np.max(high - low) / 2, LEAST_PIXELS * series.tie.plate.scale),
    )

    steps = np.linspace(-half, half, NODES) * (
        1 - 1 / SAMPLES
    )  # from the first sample's centre to the last's
    west, north = np.meshgrid(steps, steps)
    radec = deproject((np.c_[-west.ravel(), north.ravel()] + middle) / 3600, places[0])
    nodes = series.astrometry.mappings[frame].apply(series.tie.to_pixel(radec)).T.reshape(2, NODES, NODES)
    pixels = np.stack(
        [ndimage.zoom(axis, SAMPLES / NODES, order=1, mode="nearest") for axis in nodes], axis=-1
    )
    info = series.exposures[frame].info
    return Finder(
        caption=f"{Path(info.label).name}, in {info.band} on MJD {info.mjd:.2f}.",
        image=_stretched(_sampled(info, pixels, read)),
        half_side=float(half),
        targets={one.target.name: at for one, at in zip(measured, targets - middle, strict=True)},
        stars=stars - middle,
        star_label="calibrating stars" if band.zero_point else "comparison stars",
    )


def _sampled(info: FrameInfo, pixels: Array, read: Reader) -> Array:
    """The frame at `pixels` (n, n, 2), averaged over what each sample covers; NaN where it has no data."""
    size = np.array(info.shape[::-1])
    low = np.clip(np.nanmin(pixels, axis=(0, 1)).astype(int), 0, size - 1)
    high = np.clip(np.nanmax(pixels, axis=(0, 1)).astype(int) + 2, low + 1, size)
    window = read(info, (slice(low[1], high[1]), slice(low[0], high[0])))
    step = max(round(float(np.linalg.norm(pixels[SAMPLES // 2, 1] - pixels[SAMPLES // 2, 0]))), 1)
    where = np.moveaxis(pixels - low, -1, 0)[::-1]
    light, good = (
        ndimage.map_coordinates(ndimage.uniform_filter(plane, step), where, order=1)
        for plane in (window.data, (~window.bad).astype(np.float32))
    )
    return np.asarray(light / np.where(good > 0.5, good, np.nan))


def _stretched(image: Array) -> Array:
    """An asinh scale from 1σ under the sky."""
    known = image[np.isfinite(image)]
    if not known.size:
        return image
    sigmas = (image - np.median(known)) / (robust_sigma(known) or 1.0) + 1
    black = max(np.nanquantile(sigmas, BLACK_QUANTILE), LEAST_BLACK)
    return np.asarray(np.clip(np.arcsinh(sigmas / 3) / np.arcsinh(black / 3), 0, 1))


def finder_figure(finder: Finder) -> Figure:
    figure, half = Figure(INCHES, DPI), finder.half_side
    axis = figure.add_axes(PICTURE_BOX, facecolor="0.9", xticks=[], yticks=[])
    axis.imshow(finder.image, "gray_r", vmin=0, vmax=1, origin="lower", extent=(half, -half, -half, half))
    axis.plot(*finder.stars.T, "o", mfc="none", mec=STAR_COLOR, ms=11, label=finder.star_label)
    places = np.array(list(finder.targets.values()))
    axis.plot(
        *places.T, "s", mfc="none", mec=TARGET_COLOR, mew=1.4, ms=14, label="target" + "s" * (len(places) > 1)
    )
    for number, (name, place) in enumerate(finder.targets.items() if len(places) <= MOST_NAMES else ()):
        offset = (10, 4 - 12 * (number % 2))  # the members of a blend follow each other
        axis.annotate(
            plain_label(name),
            tuple(place),
            offset,
            textcoords="offset points",
            color=TARGET_COLOR,
            weight="bold",
        )
    axis.set(xlim=(half, -half), ylim=(-half, half))
    axis.spines[:].set_visible(True)
    axis.legend(loc="lower left", bbox_to_anchor=(0, 0.99), ncols=2, frameon=False, markerscale=0.7)
    if finder.on_sky:
        _draw_compass_and_scale(axis, 2 * half)
    return figure


def _draw_compass_and_scale(axis: Axes, side: float) -> None:
    """Under the picture, where they hide nothing. Places are in units of its side."""
    corner, arrow = (0.95, -0.14), {"arrowstyle": "<-", "shrinkB": 0}
    for letter, end in (("N", (0.95, -0.03)), ("E", (0.84, -0.14))):
        axis.annotate(letter, corner, end, "axes fraction", arrowprops=arrow, ha="center", va="center")
    length = max((bar for bar in SCALE_BARS if bar < side / 3), default=SCALE_BARS[0])
    words = f"{length}″" if length < 60 else f"{length // 60}′"
    below: dict[str, Any] = {"transform": axis.transAxes, "clip_on": False}
    axis.plot([0.02, 0.02 + length / side], [-0.1, -0.1], "k", lw=2, solid_capstyle="butt", **below)
    axis.text(0.02 + length / side / 2, -0.08, words, ha="center", **below)


def plain_label(text: str) -> str:
    """matplotlib reads `$` as the start of a formula, and hides a label that begins with `_`."""
    return text.replace("$", r"\$").lstrip("_")

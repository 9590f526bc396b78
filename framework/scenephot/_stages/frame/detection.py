"""Peaks and footprints in a frame.

A threshold and local maxima stand in for `sep.extract`, which takes several times as long and loses stars
that lie on a galaxy. `benchmarks/against_sep.py` measures both.
"""

from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import Array, median, robust_sigma
from scenephot._stages.frame.lines import find_lines
from scenephot._stages.frame.mesh import STRIP_PIXELS, Mesh, on_nodes, on_pixels, sample
from scenephot._stages.frame.trails import find_trails, on_trail

FOOTPRINT_SIGMA = 4.0
COARSE = 3  # the footprint is kept on every so-many-th row and column
WRAPPED_SIGMA = 40.0  # this far under the sky, a pixel has overflowed its integer type
NOISE_SAMPLE = 10_000  # pixels
CONTRAST_RADII = (3, 6, 12)  # pixels; they suit FWHMs from 1 to 20
SUM, RMS = 16, 6  # of the smoothing kernel's values
RMS_PER_CORRELATION = 8  # by which RMS grows with the correlation of neighbouring pixels


@dataclass(frozen=True)
class Detections:
    """What stands out of a frame.

    Attributes
    ----------
    peaks : (n, 2) int
        The pixels (x, y) of local maxima, highest first.
    heights : (n,)
        Of the smoothed frame at each, over the sky or the light about it, in counts.
    footprint : bool array
        True on objects, for every `COARSE`-th row and column.
    trails : (k, 6)
        As `find_trails` gives them.
    """

    peaks: Array
    heights: Array
    footprint: Array
    trails: Array


def detect(data: Array, bad: Array, mesh: Mesh, threshold: float) -> Detections:
    """Find peaks over `threshold` times the noise of the lightly smoothed frame.

    On diffuse light the level means little, and a peak must stand that far above the light about it.
    """
    level, noise, diffuse = on_nodes(mesh.level, extend=True), on_nodes(mesh.noise), on_nodes(mesh.diffuse)
    smooth = smoothed(_patched(data, bad, level, underflow_level(mesh)))
    coarse = [np.arange(0, size, COARSE) for size in data.shape]
    sky, rms = (on_pixels(nodes, coarse[0], coarse[1], data.shape) for nodes in (SUM * level, noise))
    lit = (
        on_pixels(diffuse, coarse[0], coarse[1], data.shape) > 0
        if diffuse.any()
        else np.zeros(sky.shape, bool)
    )
    pull = smooth[::COARSE, ::COARSE] - sky
    pull /= rms
    unit = _smoothed_noise(pull, bad[::COARSE, ::COARSE], lit, mesh.correlation)
    footprint = pull > FOOTPRINT_SIGMA * unit
    trails = find_trails(footprint, COARSE)
    on_sky = np.where(lit | bad[::COARSE, ::COARSE] | np.isinf(pull), 0, pull / np.float32(unit))
    lines = find_lines(on_sky, COARSE, data, bad, noise=median(mesh.noise), known=trails)

    limit = np.multiply(rms, threshold * unit, out=pull)
    limit += sky
    limit[lit] = -np.inf
    x, y = local_maxima(smooth, limit, COARSE).T
    height = smooth[y, x] - SUM * sample(level, x, y, data.shape)
    on_light = np.flatnonzero(lit[y // COARSE, x // COARSE])
    if len(on_light):
        height[on_light] = _contrast(smooth, x[on_light], y[on_light])
    keep = (height > threshold * unit * rms[y // COARSE, x // COARSE]) & ~on_trail(trails, x, y)
    order = np.argsort(-height[keep], kind="stable")
    return Detections(np.column_stack([x, y])[keep][order], height[keep][order] / SUM, footprint, lines)


def underflow_level(mesh: Mesh) -> float:
    """The counts under which a pixel can only be a bright one that overflowed its integer type."""
    lowest = np.min(np.where(mesh.diffuse, mesh.level - 2 * mesh.spread, mesh.level))
    return float(lowest - WRAPPED_SIGMA * np.median(mesh.noise))


def _patched(data: Array, bad: Array, level: Array, underflow: float) -> Array:
    """With sky on the bad pixels, and the overflowed ones bright again."""
    if bad.any():
        data = np.where(
            bad, on_pixels(level, np.arange(len(data)), np.arange(data.shape[1]), data.shape), data
        )
    return np.where(data < underflow, data.max(), data) if data.min() < underflow else data


def smoothed(data: Array) -> Array:
    """An image convolved with [1, 2, 1] along both axes; −inf on its border."""
    smooth, strip = np.empty_like(data), max(STRIP_PIXELS // data.shape[1], 8)
    for start in range(0, len(data) - 2, strip):
        rows = slice(start, start + strip + 2)
        pairs = data[rows, 1:] + data[rows, :-1]
        pairs = pairs[:, 1:] + pairs[:, :-1]
        pairs = pairs[1:] + pairs[:-1]
        np.add(pairs[1:], pairs[:-1], out=smooth[rows][1:-1, 1:-1])
    smooth[[0, -1]] = smooth[:, [0, -1]] = -np.inf
    return smooth


def local_maxima(smooth: Array, limit: Array, step: int = 1) -> Array:
    """The pixels (n, 2) of a `smoothed` image's maxima over a `limit` given on every `step`-th pixel."""
    flat, width = smooth.ravel(), smooth.shape[1]
    strip, above = step * max(STRIP_PIXELS // (step * width), 1), []
    for start in range(0, len(smooth), strip):
        rows, low = smooth[start : start + strip], limit[start // step : (start + strip) // step]
        high = np.flatnonzero(rows > low.min())  # few pass this first, cheap test
        above.append(start * width + high)
    index = np.concatenate(above)
    for offset in (1, width, width - 1, width + 1):  # the border is never above, so neighbours exist
        height = flat[index]
        index = index[(height > flat[index - offset]) & (height >= flat[index + offset])]
    y, x = np.divmod(index, width)
    return np.asarray(np.column_stack([x, y])[flat[index] > limit[y // step, x // step]])


def _smoothed_noise(pull: Array, bad: Array, lit: Array, correlation: float) -> float:
    """The rms of the smoothed frame, in units of a pixel's. Stripes and fringes raise it."""
    expected = RMS + RMS_PER_CORRELATION * correlation
    every = (slice(1, -1, max(1, int(np.sqrt(pull.size / NOISE_SAMPLE)))),) * 2
    values = pull[every][~(bad[every] | lit[every])]
    return max(robust_sigma(values), expected / 2) if len(values) > pull[every].size / 10 else expected


def _contrast(smooth: Array, x: Array, y: Array) -> Array:
    """How far each peak stands above the light about it, at the radius that shows it best.

    The light is the highest mean of two opposite pixels, so a slope or a ridge has no contrast.
    """
    rows, columns = smooth.shape

    def at(dx: int, dy: int) -> Array:
        return np.asarray(smooth[np.clip(y + dy, 1, rows - 2), np.clip(x + dx, 1, columns - 2)])

    light = []
    for radius in CONTRAST_RADII:
        slant = round(radius / np.sqrt(2))
        directions = ((radius, 0), (0, radius), (slant, slant), (slant, -slant))
        light.append(np.max([at(dx, dy) + at(-dx, -dy) for dx, dy in directions], axis=0) / 2)
    return np.asarray(smooth[y, x] - np.min(light, axis=0))

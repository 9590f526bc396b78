"""A frame's level and noise, box by box.

The noise comes from differences between nearby pixels. The rms of `sep.Background` is that of the pixels
themselves, and so counts a galaxy's arms as noise. `benchmarks/against_sep.py` measures both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array, median, robust_sigma

BOX_SAMPLE = 2500  # pixels of a box, roughly: they give its level to 0.02σ and its noise to 2%
THINNING = 3  # every so-many-th sample is enough for detection, and for the correlation of the whole frame
QUICK_FROM = 50_000  # samples; fewer take no time worth saving, so a small frame gives all that it has
STRIP_PIXELS = 50_000  # worked on at once, so that they stay in the processor's cache
FEWEST_SHARE = 0.05  # of a box's sample; with less left unmasked, the box says nothing
LAG = 3  # pixels: resampling ties together only nearer ones
CLIP, CLIPPED_RMS = 3.5, 0.997  # σ, and the rms of a unit Gaussian within it
DIFFUSE = 1.3  # a box whose pixels spread this much more than their noise holds more than sky
CONFUSED = 2.1  # times the pixels' spread below their median; rounding to whole counts gives up to 2
SHARED_TILT = 2.0  # times their scatter; a smaller median rise between boxes may be a galaxy's
ONE_SIGMA = 0.6827  # of a Gaussian lies within 1σ
FAINT_CORRELATION = 0.02  # of neighbouring pixels: faint sources give as much
CHANCE_CORRELATION = 6.0  # over √samples: 4σ, as the differences overlap and so scatter by 1.5


@dataclass(frozen=True)
class Mesh:
    """Robust statistics of a frame's boxes, each (rows, columns) of boxes.

    Attributes
    ----------
    level : array
        The typical pixel, in counts.
    spread : array
        The rms of the pixels about it, in counts.
    noise : array
        The rms of a pixel's noise, in counts.
    known : bool array
        False where too few pixels were left; such a box has the values of the nearest known one.
    tilt : array
        The plane that the levels follow, in counts; 0 unless it accounts for the spread in most boxes.
    diffuse : bool array
        True where the pixels spread well beyond their noise: on a galaxy, a glow or a crowd.
    correlation : float
        Of the noise in neighbouring pixels.
    """

    level: Array
    spread: Array
    noise: Array
    known: Array
    tilt: Array
    diffuse: Array
    correlation: float


class Samples:
    """Some rows of each box of a frame, with their differences. `box` is its side in pixels.

    The frame is `clipped` if its low values were lost, so that their spread says nothing of the noise.
    """

    def __init__(self, data: Array, bad: Array, box: int, clipped: bool = False) -> None:
        self.clipped = clipped
        self.boxes = tuple(max(1, round(size / box)) for size in data.shape)
        self.height, self.width = ((n - 2 * LAG) // k for n, k in zip(data.shape, self.boxes, strict=True))
        stride = min(round(self.height * self.width / BOX_SAMPLE), data.size // QUICK_FROM)
        stride |= 1  # odd, as even and odd rows may differ
        starts = LAG + self.height * np.arange(self.boxes[0])
        self.rows = (starts[:, None] + np.arange(stride // 2, self.height, stride)).ravel()
        self.columns = slice(LAG, LAG + self.width * self.boxes[1])
        self.values = data[self.rows, self.columns]
        self.thinning = THINNING if self.values.size > QUICK_FROM else 1
        self.near_rows = np.arange(len(self.rows)).reshape(self.boxes[0], -1)[:, :: self.thinning].ravel()
        self.far = self._differences(data, self.rows, LAG)
        self.near = self._differences(data, self.rows[self.near_rows], 1)
        self.bad = np.zeros(self.values.shape, bool)
        for lag in (LAG, 1) if bad.any() else ():
            lines = bad[self.rows - lag] | bad[self.rows] | bad[self.rows + lag]
            self.bad |= self._shifted(lines, -lag) | self._shifted(lines, 0) | self._shifted(lines, lag)

    def _shifted(self, lines: Array, by: int) -> Array:
        return lines[:, self.columns.start + by : self.columns.stop + by]

    def _differences(self, data: Array, rows: Array, lag: int) -> Array:
        """|∂⁴/∂x²∂y²|, scaled to the rms of independent pixels. Smooth light and stripes give 0."""
        differences = np.empty((len(rows), self.width * self.boxes[1]), np.float32)
        strip = max(STRIP_PIXELS // data.shape[1], 1)
        for start in range(0, len(rows), strip):
            some = rows[start : start + strip]
            lines = data[some - lag] + data[some + lag] - 2 * data[some]
            both = self._shifted(lines, -lag) + self._shifted(lines, lag) - 2 * self._shifted(lines, 0)
            differences[start : start + strip] = np.abs(both) / 6
        return differences

    def _sorted(self, values: Array, mask: Array, every: int) -> Array:
        """Of each box, every so-many-th value in rising order, (rows, columns, sample); masked ones last."""
        boxed, hidden = (
            array.reshape(self.boxes[0], -1, self.boxes[1], self.width).swapaxes(1, 2)[..., ::every]
            for array in (values, mask)
        )
        ordered = boxed.copy()
        np.copyto(ordered, np.inf, where=hidden)
        ordered = ordered.reshape(*self.boxes, -1)
        ordered.sort()
        return ordered

    def measure(self, covered: Array | None = None, quick: bool = False) -> Mesh:
        """The mesh, without the samples that objects have `covered`. Raises `Unusable` for a blank frame."""
        mask = self.bad if covered is None else self.bad | covered
        every = self.thinning if quick else 1
        values, far = self._sorted(self.values, mask, every), self._sorted(self.far, mask, every)
        count = np.count_nonzero(values < np.inf, axis=-1)
        known = (count >= FEWEST_SHARE * values.shape[-1]) & (_quantile(far, count, ONE_SIGMA) > 0)
        if not known.any():
            raise Unusable("the frame is blank: it has too few good pixels, or they show no noise")
        boxes = np.s_[:] if known.all() else known.ravel()
        values, far = (ordered.reshape(known.size, -1)[boxes] for ordered in (values, far))
        count = count[known]
        low, middle, high = (_quantile(values, count, (1 + side * ONE_SIGMA) / 2) for side in (-1, 0, 1))
        first_noise = _quantile(far, count, ONE_SIGMA)
        noise = np.sqrt(_clipped_mean(far**2, (CLIP * first_noise) ** 2)) / CLIPPED_RMS
        # Sharp stars in a crowd pass for noise in the differences, but they widen only the upper half.
        confused = (np.minimum(noise, high - middle) > CONFUSED * (middle - low)) & (middle > low)
        noise = np.where(confused & (not self.clipped), middle - low, noise)
        level = middle + _clipped_mean(values - middle[:, None], CLIP * np.maximum(middle - low, noise))
        correlation = self._correlation(mask, every, known, first_noise)
        level, spread, noise = (_filled(part, known) for part in (level, (high - low) / 2, noise))
        return Mesh(level, spread, noise, known, *_tilt_and_diffuse(level, spread, noise, known), correlation)

    def _correlation(self, mask: Array, every: int, known: Array, far: Array) -> float:
        """With ρ between neighbours and none beyond, the near differences are 1 − 4ρ/3 of the `far` ones."""
        near = self._sorted(self.near, mask[self.near_rows], every)[known]
        count = np.count_nonzero(near < np.inf, axis=-1)
        if not count.any():
            return 0.0
        correlation = 0.75 * (1 - median((_quantile(near, count, ONE_SIGMA) / far)[count > 0]))
        chance = CHANCE_CORRELATION / np.sqrt(count.sum())
        return correlation if abs(correlation) > max(FAINT_CORRELATION, chance) else 0.0


def _quantile(ordered: Array, count: Array, share: float) -> Array:
    return np.take_along_axis(ordered, (share * count).astype(int)[..., None], -1)[..., 0]


def _clipped_mean(values: Array, limit: Array) -> Array:
    inside = np.abs(values) <= limit[:, None]
    return np.asarray(
        np.where(inside, values, 0).sum(axis=1) / inside.sum(axis=1, dtype=np.int32), np.float32
    )


def _filled(values: Array, known: Array) -> Array:
    mesh = np.zeros(known.shape, np.float32)
    mesh[known] = values
    return from_nearest(mesh, known)


def from_nearest(mesh: Array, known: Array) -> Array:
    """A mesh in which each box that is not `known` has the value of the nearest one that is."""
    if known.all():
        return mesh
    return np.asarray(mesh[tuple(ndimage.distance_transform_edt(~known, None, False, True))])


def _tilt_and_diffuse(level: Array, spread: Array, noise: Array, known: Array) -> tuple[Array, Array]:
    """The sky's tilt and the boxes of diffuse light. Twilight tilts all boxes alike; a galaxy does not."""
    steps = np.moveaxis(np.indices(level.shape), 0, -1) - (np.array(level.shape) - 1) / 2
    slopes = np.zeros(2)
    for axis, both in enumerate((known[1:] & known[:-1], known[:, 1:] & known[:, :-1])):
        rises = np.diff(level, axis=axis)[both]
        if both.any() and abs(median(rises)) > SHARED_TILT * robust_sigma(rises):
            slopes[axis] = median(rises)
    diffuse = spread**2 - slopes @ slopes / 12 > (DIFFUSE * noise) ** 2
    if diffuse[known].mean() > 0.5:
        slopes, diffuse = np.zeros(2), spread > DIFFUSE * noise
    return (steps @ slopes).astype(np.float32), diffuse


def spreading(boxes: int, places: Array, extend: bool = False) -> Array:
    """The matrix (places, boxes) that interpolates between boxes' centres along one axis.

    `places` run from 0 to 1 over the frame. Past the outer centres the last slope goes on if `extend`.
    """
    at = places * boxes - 0.5
    first = np.clip(np.floor(at).astype(int), 0, max(boxes - 2, 0))
    share = at - first if extend else np.clip(at - first, 0, 1)
    matrix = np.zeros((len(places), boxes), np.float32)
    matrix[np.arange(len(places)), first] = 1 - share
    matrix[np.arange(len(places)), np.minimum(first + 1, boxes - 1)] += share
    return matrix


def on_nodes(mesh: Array, extend: bool = False) -> Array:
    """Values of boxes on a grid of half their side, whose corner nodes are the frame's corner pixels."""
    down, across = (spreading(boxes, np.linspace(0, 1, 2 * boxes + 1), extend) for boxes in mesh.shape)
    return np.asarray(down @ mesh.astype(np.float32) @ across.T)


def sample(nodes: Array, x: Array, y: Array, shape: tuple[int, int]) -> Array:
    """A grid from `on_nodes` at coordinates of a frame of this shape."""
    rows, columns = ((count - 1) / (size - 1) for count, size in zip(nodes.shape, shape, strict=True))
    values: Array = ndimage.map_coordinates(nodes, [y * rows, x * columns], order=1, mode="nearest")
    return values


def on_pixels(nodes: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """A grid from `on_nodes` on some rows and columns of a frame of this shape."""
    down, across = (
        spreading(count, (at / (size - 1) * (count - 1) + 0.5) / count)
        for count, at, size in zip(nodes.shape, (rows, columns), shape, strict=True)
    )
    return np.asarray(down @ (nodes @ across.T))

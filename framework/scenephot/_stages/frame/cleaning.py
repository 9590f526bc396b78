"""Sky-subtracted, weighted squares of a frame: the only form in which later steps see pixels."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.pixels import Cutouts, Pixels
from scenephot._stages.frame.masks import grown
from scenephot._stages.frame.mesh import sample
from scenephot._stages.frame.repairs import Repairs
from scenephot._stages.frame.sky import Sky
from scenephot._stages.frame.trails import on_trail


@dataclass(frozen=True)
class Cleaning:
    """All that turns a frame's pixels into cut-outs.

    Attributes
    ----------
    shape : (int, int)
        The frame's rows and columns.
    repairs : Repairs
        What must be undone on pixels as they are read.
    sky : Sky
        Its level and noise.
    saturation : float
        The counts from which a pixel is not trusted; inf where none is known.
    trails : (k, 6)
        As `find_trails` gives them.
    """

    shape: tuple[int, int]
    repairs: Repairs
    sky: Sky
    saturation: float
    trails: Array

    def cut(self, pixels: Pixels, centres: Array, half: int, origin: tuple[int, int] = (0, 0)) -> Cutouts:
        """Cut about whole-pixel `centres` (rows, 2).

        `pixels` are already repaired, and may be a window whose corner is `origin`.
        """
        x, y = (centres[:, axis, None] + np.arange(-half, half + 1) for axis in (0, 1))
        corners = centres - half - origin
        raw = squares(pixels.data, corners, 2 * half + 1, 0)
        bad = squares(pixels.bad, corners, 2 * half + 1, True)
        if len(self.trails):
            bad |= on_trail(self.trails, x[:, None], y[..., None])

        data = raw - self._sky_level(x, y)
        noise = sample(self.sky.noise, centres[:, 0], centres[:, 1], self.shape)
        weight = np.where(bad, 0, noise[:, None, None] ** -2)
        if self.sky.weighted and pixels.weight is not None:
            weight *= squares(pixels.weight, corners, 2 * half + 1, 0)
        saturated = self.is_saturated(raw) & ~bad
        for row in np.flatnonzero(saturated.any(axis=(1, 2))):
            data[row][saturated[row] & (data[row] < 0)] = data[row].max()  # it overflowed
            saturated[row] = grown(saturated[row], 1)  # charge spills into the next pixel
            weight[row][saturated[row]] = 0
        data[bad] = 0
        return Cutouts(data, weight, saturated, x, y)

    def is_saturated(self, counts: Array) -> Array:
        """Which pixels reached the saturation level, or overflowed their integer type."""
        return np.asarray((counts >= self.saturation) | (counts < self.sky.underflow))

    def _sky_level(self, x: Array, y: Array) -> Array:
        """Bilinear between each cut-out's corners."""
        corner_x, corner_y, ramp = x[:, [[0, -1], [0, -1]]], y[:, [[0, 0], [-1, -1]]], _ramp(x.shape[1])
        level: Array = ramp @ sample(self.sky.level, corner_x, corner_y, self.shape) @ ramp.T
        return level


@cache
def _ramp(side: int) -> Array:
    """(side, 2): each pixel's share of the first pixel's value and of the last's."""
    return np.linspace([1, 0], [0, 1], side, dtype=np.float32)


def squares(image: Array, corners: Array, side: int, outside: float) -> Array:
    """The squares (n, side, side) whose first pixels are `corners` (n, 2), padded with `outside`."""
    inside = np.all((corners >= 0) & (corners + side <= image.shape[::-1]), axis=1)
    if inside.any():
        shape = (*(size - side + 1 for size in image.shape), side, side)
        windows = np.lib.stride_tricks.as_strided(image, shape, image.strides * 2, writeable=False)
        cut: Array = windows[tuple(np.where(inside, corners.T[::-1], 0))]
    else:
        cut = np.empty((len(corners), side, side), image.dtype)
    cut[~inside] = outside
    for row in np.flatnonzero(~inside):
        on_image, on_square = overlap(corners[row].tolist(), side, image.shape)
        cut[row][on_square] = image[on_image]
    return cut


def overlap(
    corner: list[int], side: int, shape: tuple[int, ...]
) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
    """What an image shares with a square whose first pixel is `corner` (x, y): as a part of each."""
    x, y = corner
    left, top = max(x, 0), max(y, 0)
    right, bottom = max(min(x + side, shape[1]), left), max(min(y + side, shape[0]), top)
    return (slice(top, bottom), slice(left, right)), (slice(top - y, bottom - y), slice(left - x, right - x))

"""A frame's pixels: as they are read, and as sky-subtracted squares about sources."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import Array

Window = tuple[slice, slice]
"""The rows and the columns of a part of a frame."""


@dataclass(frozen=True)
class Pixels:
    """A frame, or a window of it, in the file's own counts.

    Attributes
    ----------
    data : (rows, columns) float32
        Finite and contiguous; 0 where `bad`.
    bad : (rows, columns) bool
        True on defects and where there are no data.
    weight : (rows, columns) float32, or None
        Relative inverse variance, on one scale in every window; 0 where `bad`.
    """

    data: Array
    bad: Array
    weight: Array | None


@dataclass(frozen=True)
class Cutouts:
    """Squares of n = 2·half + 1 pixels, one per source. They may reach past the frame's edge.

    Attributes
    ----------
    data : (sources, n, n)
        Counts above the sky; 0 where nothing is known.
    weight : (sources, n, n)
        1 / sky variance; 0 on bad, saturated, trailed and absent pixels.
    saturated : (sources, n, n) bool
        True on saturated pixels and those beside them.
    x, y : (sources, n)
        The frame coordinate of each column and of each row, in pixels.
    """

    data: Array
    weight: Array
    saturated: Array
    x: Array
    y: Array

    def __getitem__(self, rows: Array) -> "Cutouts":
        return Cutouts(**{name: array[rows] for name, array in vars(self).items()})

    def distance(self, position: Array) -> Array:
        """Each pixel's distance, (sources, n, n) in pixels, from its source's `position` (sources, 2)."""
        dx, dy = ((a - position[:, i, None]).astype(np.float32) for i, a in enumerate((self.x, self.y)))
        distance: Array = np.sqrt(dx[:, None, :] ** 2 + dy[:, :, None] ** 2)
        return distance

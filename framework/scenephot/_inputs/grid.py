"""A quantity that changes slowly over a frame, kept at a few of its pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.pixels import Window


@dataclass(frozen=True, eq=False)
class Grid:
    """Bilinear between evenly spaced nodes, and constant past the outer ones.

    Attributes
    ----------
    values : (nodes in y, nodes in x, ...)
        The corner nodes are the frame's corner pixels.
    shape : (int, int)
        The frame's rows and columns.
    """

    values: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, function: Callable[[Array], Array], shape: tuple[int, int], spacing: int) -> Self:
        """Sample a function of (n, 2) pixels at most `spacing` pixels apart."""
        y, x = (np.linspace(0, size - 1, size // spacing + 2) for size in shape)
        values = function(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        return cls(values.reshape(len(y), len(x), *values.shape[1:]).astype(np.float32), shape)

    def at(self, points: Array) -> Array:
        """The values, (n, ...), at pixels (n, 2)."""
        (row, down), (column, across) = (self._cell(points[..., 1 - axis], axis) for axis in (0, 1))
        lower = self.values[row, column].T * (1 - across).T + self.values[row, column + 1].T * across.T
        upper = (
            self.values[row + 1, column].T * (1 - across).T + self.values[row + 1, column + 1].T * across.T
        )
        return np.asarray((lower * (1 - down).T + upper * down.T).T)

    def on(self, window: Window | None) -> Array:
        """A scalar's value on each pixel of the frame, or of a window of it."""
        image = self.values
        for axis, part in enumerate(window or (slice(None), slice(None))):
            node, beyond = self._cell(np.arange(self.shape[axis])[part], axis)
            share = beyond[:, None].astype(np.float32)
            image = (image[node] * (1 - share) + image[node + 1] * share).T
        return image

    def _cell(self, pixel: Array, axis: int) -> tuple[Array, Array]:
        """The node before each coordinate, and how far toward the next it lies."""
        last = self.values.shape[axis] - 1
        place = np.clip(np.nan_to_num(pixel) * last / (self.shape[axis] - 1), 0, last)
        node = np.minimum(place.astype(int), last - 1)
        return node, place - node

"""Mixtures of Gaussians, which convolve exactly, and their images."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from scenephot._core.numerics import Array

REACH = 5.0  # σ; the flux beyond is about a millionth
NARROW = 2.0  # σ in pixels; for a wider Gaussian a pixel is a blur of variance 1/12, to 1e-4 of the peak
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Gaussians:
    flux: Array  # (n,)
    centre: Array  # (n, 2)
    covariance: Array  # (n, 2, 2)


def ellipses(sigma: Array, shear: Array) -> Array:
    """Covariances (n, 2, 2) of circles of radius sigma (n,) under a shear (n, 2)."""
    plus, cross = shear.T
    root = sigma[:, None, None] * np.array([[1 + plus, cross], [cross, 1 - plus]]).transpose(2, 0, 1)
    return np.asarray(root @ root)


def draw(gaussians: Gaussians, size: int) -> Array:
    """Their sum on a (size, size) image, integrated over each pixel."""
    image = np.zeros((size + 2) ** 2)  # a border gathers what falls outside
    smallest, largest = np.sqrt(np.linalg.eigvalsh(gaussians.covariance)).T
    halves = 3 * np.ceil((REACH * largest + 1) / 3).astype(int)
    seen = np.abs(gaussians.centre - size / 2).max(axis=1) < size / 2 + halves + 1
    for half, narrow in sorted(set(zip(halves[seen], smallest[seen] < NARROW, strict=True))):
        rows = seen & (halves == half) & ((smallest < NARROW) == narrow)
        centre, covariance = gaussians.centre[rows], gaussians.covariance[rows]
        pixels = np.rint(centre).astype(int)[..., None] + np.arange(-half, half + 1)  # (n, 2, side)
        dx, dy = (pixels - centre[..., None]).transpose(1, 0, 2)
        if narrow:
            nodes = product(zip(NODES / 2, WEIGHTS / 2, strict=True), repeat=2)
            stamps = sum(wx * wy * _density(dx + x, dy + y, covariance) for (x, wx), (y, wy) in nodes)
        else:
            stamps = _density(dx, dy, covariance + np.eye(2) / 12)
        column, row = (pixels.clip(-1, size) + 1).transpose(1, 0, 2)
        index = row[:, :, None] * (size + 2) + column[:, None, :]
        np.add.at(image, index.ravel(), (gaussians.flux[rows, None, None] * stamps).ravel())
    return image.reshape(size + 2, size + 2)[1:-1, 1:-1]


def _density(dx: Array, dy: Array, covariance: Array) -> Array:
    """Unit Gaussians on the grids dx, dy (n, side), as (n, side, side)."""
    (xx, xy), (_, yy) = covariance.transpose(1, 2, 0)[..., None]
    determinant = xx * yy - xy**2
    # A product of a Gaussian in y, and one in x about a centre that slides with y.
    across = np.sqrt(yy / determinant / 2)
    offset = (across * dx).astype(np.float32)[:, None, :] - (across * xy / yy * dy).astype(np.float32)[
        ..., None
    ]
    along = np.exp(-(dy**2) / yy / 2) / (2 * np.pi * np.sqrt(determinant))
    return np.asarray(np.exp(-np.minimum(offset**2, 30)) * along.astype(np.float32)[..., None])

"""Small changes to the PSF of stamps: made wider, or moved."""

from functools import cache

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps

TAPER = 2.5  # samples, σ of the sinc's Gaussian window; unlike Lanczos's, it keeps small shifts exact
STEP = 0.01  # samples, for derivatives


def warped_psf(stamps: Stamps, growth: Array, shift: Array) -> Array:
    """`stamps.psf` wider by the share `growth` (rows,) and moved by `shift` (rows, 2) stamp pixels."""
    side, step = stamps.psf.shape[-1], stamps.oversample[:, None, None]
    source, stretch = side // 2 + stamps.centre[..., None] * step, 1 + growth[:, None, None]
    at = source + (np.arange(side) - source - shift[..., None] * step) / stretch
    along_x, along_y = _interpolation(at).swapaxes(0, 1)
    warped: Array = (along_y @ stamps.psf @ along_x.swapaxes(1, 2) / stretch**2).astype(stamps.psf.dtype)
    return warped


def psf_derivatives(stamps: Stamps) -> tuple[Array, Array, Array]:
    """Of the source's image (rows, n, n), by a shift in x and in y, in pixels, and by its relative size."""
    side, step = stamps.psf.shape[-1], int(stamps.oversample[0])
    offsets = np.arange(stamps.data.shape[-1]) - stamps.data.shape[-1] // 2
    pixels = side // 2 + step * offsets
    slope = _slope(side)[pixels] * step
    by_x, by_y = -stamps.psf[:, pixels] @ slope.T, -slope @ stamps.psf[:, :, pixels]
    dx, dy = (offsets - stamps.centre.T[..., None]).astype(np.float32)
    return by_x, by_y, dx[:, None, :] * by_x + dy[:, :, None] * by_y - 2 * stamps.source_image()


@cache
def _slope(side: int) -> Array:
    """The matrix that differentiates an axis of samples."""
    samples = np.arange(side)
    return np.asarray((_interpolation(samples + STEP) - _interpolation(samples - STEP)) / (2 * STEP))


def _interpolation(at: Array) -> Array:
    """Matrices (..., m, m) that give an axis of m samples at the places `at` (..., m)."""
    side = at.shape[-1]
    distance = (np.clip(at, 0, side - 1)[..., None] - np.arange(side)).astype(np.float32)
    kernel = np.sinc(distance) * np.exp(-np.minimum((distance / TAPER) ** 2 / 2, 40))
    matrix: Array = kernel / kernel.sum(axis=-1, keepdims=True)
    return matrix

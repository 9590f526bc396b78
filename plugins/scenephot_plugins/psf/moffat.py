"""The elliptical Moffat profile, integrated over pixels, and its derivatives."""

import math
import operator
from functools import reduce
from itertools import product

import numpy as np

from scenephot.plugin import Array

# The planes of `moffat_planes` are the value and its derivatives by x, y, ln h, e₁, e₂ and 1/β.
BY_SIZE, BY_BETA = 3, 6


def moffat_planes(shape: Array, beta: float, dx: Array, dy: Array, subpixels: int, planes: int) -> Array:
    """The first 1, 3 or 7 of the profile and its derivatives.

    P = (β − 1) k / π · (1 + k q)^−β, with k = (2^(1/β) − 1) / h² and
    q = (c + e₁) x² + (c − e₁) y² + 2 e₂ x y, c = √(1 + e₁² + e₂²), has unit integral.
    h is the half width at half maximum, so that β trades little against size.

    A pixel is the mean of subpixels² evenly spaced points. Those tile the plane, so the pixels' sum is the
    same wherever the star falls; with Gauss's nodes it changes by several mmag at a FWHM of 1.5 pixels.

    Parameters
    ----------
    shape : (sources, 3)
        ln h, with h in pixels, and the ellipticities e₁ and e₂.
    beta : float
    dx, dy : (sources, nx) and (sources, ny)
        The offsets of pixel centres from each source, in pixels.
    subpixels, planes : int

    Returns
    -------
    (sources, planes, ny, nx)
        Each pixel's share of the light, and its derivatives by x, y, ln h, e₁, e₂ and 1/β.
    """
    nodes = ((np.arange(subpixels) + 0.5) / subpixels - 0.5).tolist()
    samples = (
        _sampled(shape, beta, dx + x, dy + y, planes, subpixels**-2) for x, y in product(nodes, repeat=2)
    )
    total: Array = reduce(operator.iadd, samples)
    return total


def _sampled(shape: Array, beta: float, dx: Array, dy: Array, planes: int, share: float) -> Array:
    log_half_width, e1, e2 = shape.astype(np.float32).T[..., None, None]
    x, y = dx.astype(np.float32)[:, None, :], dy.astype(np.float32)[:, :, None]
    halving = 2 ** (1 / beta) - 1
    k, c = halving * np.exp(-2 * log_half_width), np.sqrt(1 + e1**2 + e2**2)
    # u = 1 + k q as a product of rows and columns, which is faster than three broadcast sums.
    u = np.concatenate([y**0, y, y**2], 2) @ np.concatenate(
        [1 + k * (c + e1) * x**2, 2 * k * e2 * x, k * (c - e1) * x**0], 1
    )
    log_u = np.log(u)
    value = -beta * log_u
    np.exp(value, out=value)
    value *= share * (beta - 1) / np.pi * k
    if planes == 1:
        return np.asarray(value[:, None])
    by_q = value / u * (-beta * k)
    slopes = [by_q * (2 * (c + e1) * x + 2 * e2 * y), by_q * (2 * (c - e1) * y + 2 * e2 * x)]
    if planes == 3:
        return np.stack([value, *slopes], axis=1)
    by_log_k = value + by_q * (u - 1) / k
    log_k_by_inverse_beta = math.log(2) * (halving + 1) / halving
    by_shape = [
        -2 * by_log_k,
        by_q * ((e1 / c + 1) * x**2 + (e1 / c - 1) * y**2),
        by_q * (e2 / c * x**2 + e2 / c * y**2 + 2 * x * y),
        by_log_k * log_k_by_inverse_beta - beta**2 * value * (1 / (beta - 1) - log_u),
    ]
    return np.stack([value, *slopes, *by_shape], axis=1)

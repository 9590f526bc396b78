"""The pixelised part of the PSF: cubic B-splines, close-set in the core and wide in the wings."""

from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from scenephot.plugin import Array

NODES = 15  # along each axis
SPACING = 0.25  # of the nodes in asinh(offset / FWHM): a quarter of the FWHM in the core
CORRELATION = 1.2  # nodes over which the prior is smooth, which rules out a checkerboard
PRIOR_CONSTANT, PRIOR_VARYING = 0.04, 0.015  # expected size in the core, as a share of the peak

_CENTRES = np.arange(NODES, dtype=np.float32) - NODES // 2
_FIRST, _SECOND = np.nonzero(np.triu(np.abs(_CENTRES - _CENTRES[:, None]) <= 3))  # nodes that overlap


def splines(offsets: Array, fwhm: float, derivative: bool = False) -> Array:
    """Each node's spline, or its slope per pixel, at offsets (sources, n), as (sources, n, NODES)."""
    scaled = (offsets / fwhm).astype(np.float32)[..., None]
    distance = np.arcsinh(scaled) / SPACING - _CENTRES
    outer = np.maximum(2 - np.abs(distance), 0)
    inner = np.maximum(outer - 1, 0)
    values: Array
    if derivative:
        values = np.sign(distance) * (2 * inner**2 - outer**2 / 2) / (SPACING * fwhm * np.hypot(1, scaled))
    else:
        values = (outer * outer * outer - 4 * inner * inner * inner) / 6
    return np.asarray(values)


def integrals(coefficients: Array, fwhm: float) -> Array:
    """Of residuals (..., NODES, NODES) over the plane."""
    widths = fwhm * SPACING * np.cosh(SPACING * _CENTRES) * (np.sinh(SPACING / 2) / (SPACING / 2)) ** 4
    total: Array = coefficients @ widths @ widths
    return total


def fit_residual(left: Array, weight: Array, by_x: Array, by_y: Array, terms: Array, peak: float) -> Array:
    """Coefficients (terms, NODES, NODES) for what the Moffat has `left` of unit-flux stars.

    `by_x` and `by_y` are their `splines`, `terms` their positions' monomials, `peak` the Moffat's height.
    A Gaussian prior, wide in the core and narrow in the wings, holds what the stars do not.
    """
    count = terms.shape[1]
    weight = (weight * peak**2).astype(np.float32)
    projected = by_y.swapaxes(1, 2) @ (weight * left / peak) @ by_x
    right = (terms.T @ projected.reshape(len(terms), -1)).ravel()

    # The basis is a product of one-dimensional splines, and so is each star's normal matrix.
    pairs_x, pairs_y = ((by[..., _FIRST] * by[..., _SECOND]).astype(float) for by in (by_x, by_y))
    packed = (pairs_y.swapaxes(1, 2) @ weight @ pairs_x).reshape(len(terms), -1)
    cells, sources = _unpacking()
    normal = np.zeros((count, NODES**2, count, NODES**2))
    for a in range(count):
        blocks = (terms[:, a, None] * terms[:, a:]).T @ packed
        normal[a, cells[0], a:, cells[1]] = blocks[:, sources].T
        normal[a, :, a] += _prior() / (PRIOR_VARYING if a else PRIOR_CONSTANT) ** 2
    factor = cho_factor(normal.reshape(len(right), -1).T, lower=True, overwrite_a=True, check_finite=False)
    coefficients: Array = peak * cho_solve(factor, right, check_finite=False).reshape(count, NODES, NODES)
    return coefficients


@cache
def _unpacking() -> tuple[tuple[Array, ...], Array]:
    """The non-zero cells of one block of the normal matrix, and where each stands when packed."""
    pair = np.full((NODES, NODES), -1)
    pair[_FIRST, _SECOND] = pair[_SECOND, _FIRST] = np.arange(len(_FIRST))
    along_y, along_x = pair[:, None, :, None], pair[None, :, None, :]
    index = np.where((along_y >= 0) & (along_x >= 0), along_y * len(_FIRST) + along_x, -1)
    cells = np.nonzero(index.reshape(NODES**2, -1) >= 0)
    return cells, index.reshape(NODES**2, -1)[cells]


@cache
def _prior() -> Array:
    """Precision matrix of the coefficients, for a residual of unit size in the core."""
    gap = (_CENTRES - _CENTRES[:, None]).astype(float)
    precision = np.linalg.inv(np.exp(-(gap**2) / (2 * CORRELATION**2)) + 0.02 * np.eye(NODES))
    offset = np.sinh(SPACING * _CENTRES)
    size = (1 + 1.3 * (offset**2 + offset[:, None] ** 2)).ravel() ** -1.75
    prior: Array = np.kron(precision, precision) / np.outer(size, size)
    return prior

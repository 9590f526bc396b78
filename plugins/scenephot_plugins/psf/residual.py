"""The pixelised part of the PSF: cubic B-splines, close-set in the core and wide in the wings."""

from functools import cache

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from scenephot.plugin import Array
from scenephot_plugins.psf.field import degree_of, orders

NODES = 15  # along each axis
SPACING = 0.25  # of the nodes in asinh(offset / FWHM): a quarter of the FWHM in the core
CORRELATION = 1.2  # nodes over which the prior is smooth, which rules out a checkerboard
OWN_VARIANCE = 0.02  # share of the prior's variance that each node has to itself
FADE_RADIUS, FADE_POWER = 0.88, 3.5  # past this many FWHMs the prior fades as turbulence's wings do
# The prior's widths in the core, as shares of the peak. The stars choose among those of the constant term.
CONSTANT_WIDTHS, VARYING_WIDTH = (0.04, 0.012, 0.004), 0.015
PHASE_ERROR = 1e-4  # share of the flux by which the pixels' sum may change with the star's place in a pixel
PHASE_SAMPLES, PHASE_FWHMS = 8, 3  # per pixel, and to either side; farther splines are too wide to alias
SHARED_SIGMA = 3.0  # at which stars in one part of the frame plainly share a misfit

# The four splines between two nodes, as polynomials in the share of the way from one to the next.
_CUBIC = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]], np.float32) / 6
_EXPONENTS, _MARGIN = np.arange(4, dtype=np.float32)[:, None], 4
_CENTRES = np.arange(NODES, dtype=np.float32) - NODES // 2
_FIRST, _SECOND = np.nonzero(np.triu(np.abs(_CENTRES - _CENTRES[:, None]) <= 3))  # nodes that overlap


def splines(offsets: Array, fwhm: float, derivative: bool = False) -> Array:
    """Each node's spline, or its slope per pixel, at offsets (sources, n), as (sources, n, NODES)."""
    scaled = (offsets / fwhm).astype(np.float32).ravel()
    root = np.sqrt(1 + scaled * scaled)
    asinh = np.copysign(np.log(np.abs(scaled) + root), scaled)  # NumPy's own takes three times as long
    at = (asinh / SPACING + NODES // 2).clip(-2, NODES + 1)  # all splines are 0 beyond
    below = np.floor(at)
    part = at - below
    powers = np.stack([np.ones_like(part), part, part * part, part * part * part])
    if derivative:
        powers = np.roll(powers, 1, axis=0) * _EXPONENTS / (SPACING * fwhm * root)
    # Only four splines reach any one place, so those are written into rows of zeros.
    values = np.zeros((len(at), NODES + 2 * _MARGIN), np.float32)
    first = np.arange(_MARGIN - 1, values.size, values.shape[1]) + below.astype(int)
    values.ravel()[first + np.arange(4)[:, None]] = _CUBIC @ powers
    return values.reshape(*offsets.shape, values.shape[1])[..., _MARGIN:-_MARGIN]


def integrals(coefficients: Array, fwhm: float) -> Array:
    """Of residuals (..., NODES, NODES) over the plane."""
    widths = fwhm * SPACING * np.cosh(SPACING * _CENTRES) * (np.sinh(SPACING / 2) / (SPACING / 2)) ** 4
    total: Array = coefficients @ widths @ widths
    return total


def phase_prior(fwhm: float, peak: float) -> Array:
    """The precision matrix that keeps a residual's sum over the pixels the same at every sub-pixel phase.

    One frame shows each star at one phase, so it cannot tell such a change from the star's flux. The change
    is the residual's Fourier transform at one cycle per pixel, which a pixel's own response makes 0.
    """
    reach = int(PHASE_SAMPLES * PHASE_FWHMS * fwhm)
    offsets = np.arange(-reach, reach + 1) / PHASE_SAMPLES
    values = splines(offsets[None], fwhm)[0] / PHASE_SAMPLES
    inner = values[0] + values[-1] == 0
    level, wave = values.sum(axis=0), np.where(inner, np.exp(2j * np.pi * offsets) @ values, 0)
    pairs = ((level, wave), (wave, level), (wave, wave), (wave, wave.conj()))
    aliases = np.array([np.outer(*pair).ravel() for pair in pairs]) * peak / PHASE_ERROR
    return np.asarray((aliases.conj().T @ aliases).real)


def fit_residual(
    left: Array,
    weight: Array,
    by_x: Array,
    by_y: Array,
    terms: Array,
    peak: float,
    widths: Array | None,
    held: Array | float,
) -> tuple[Array, Array]:
    """Fit what the Moffat has `left` of unit-flux stars, under a prior that is smooth and fades outward.

    Parameters
    ----------
    left, weight : (stars, n, n)
        Shares of the flux, and 1 / their variance.
    by_x, by_y : (stars, n, NODES)
        The stars' `splines`.
    terms : (stars, terms)
        The monomials of their positions, up to the highest degree allowed.
    peak : float
        The Moffat's height.
    widths : (terms in use,), or None
        The priors that an earlier round chose; None to choose them.
    held : (NODES², NODES²), or 0
        The precision of any further prior on each term, such as `phase_prior`.

    Returns
    -------
    coefficients : (terms in use, NODES, NODES)
    widths : (terms in use,)
    """
    weight = weight * np.float32(peak**2)
    projected = (by_y.swapaxes(1, 2) @ (weight * left / peak) @ by_x).reshape(len(terms), -1)
    # The basis is a product of one-dimensional splines, and so is each star's normal matrix.
    pairs_x, pairs_y = (_pairs(by) for by in (by_x, by_y))
    packed = (pairs_y @ weight.astype(float) @ pairs_x.swapaxes(1, 2)).reshape(len(terms), -1)
    if widths is None:
        normal, right = _equations(packed, projected, terms[:, :1], held)
        trials = [_solved(normal.copy(), right, np.array([width])) for width in CONSTANT_WIDTHS]
        best = int(np.argmax([likelihood for _, _, likelihood in trials]))
        constant, factor, _ = trials[best]
        misfit = left - peak * by_y @ constant[0].astype(np.float32) @ by_x.swapaxes(1, 2)
        misfit = (by_y.swapaxes(1, 2) @ (weight * misfit / peak) @ by_x).reshape(len(terms), -1)
        varying = _varying_widths(solve_triangular(factor, misfit.T, lower=True, check_finite=False), terms)
        widths = np.r_[CONSTANT_WIDTHS[best], varying]
        if not len(varying):
            return peak * constant, widths
    return peak * _solved(*_equations(packed, projected, terms[:, : len(widths)], held), widths)[0], widths


def _pairs(by: Array) -> Array:
    """The products of the splines (stars, n, NODES) that overlap, as (stars, pairs, n)."""
    by_node = by.swapaxes(1, 2).astype(float, order="C")
    return np.asarray(by_node.take(_FIRST, axis=1) * by_node.take(_SECOND, axis=1))


def _equations(packed: Array, projected: Array, terms: Array, held: Array | float) -> tuple[Array, Array]:
    """The upper blocks of the normal matrix (terms, NODES², terms, NODES²), and the right-hand side."""
    count, (cells, sources) = terms.shape[1], _unpacking()
    first, second = np.triu_indices(count)
    blocks = (terms[:, first] * terms[:, second]).T @ packed
    normal = np.zeros((count, NODES**2, count, NODES**2))
    for a, b, block in zip(first, second, blocks, strict=True):
        normal[a, :, b][cells] = block[sources]
        if a == b and np.ndim(held):
            normal[a, :, a] += held
    return normal, (terms.T @ projected).ravel()


def _solved(normal: Array, right: Array, widths: Array) -> tuple[Array, Array, float]:
    """The coefficients, the Cholesky factor, which overwrites `normal`, and the ln marginal likelihood."""
    count = len(widths)
    for a in range(count):
        normal[a, :, a] += _prior() * widths[a] ** -2
    factor = cholesky(normal.reshape(len(right), -1).T, lower=True, overwrite_a=True, check_finite=False)
    solution = cho_solve((factor, True), right, check_finite=False)
    likelihood = right @ solution / 2 - np.log(factor.diagonal()).sum() - NODES**2 * np.log(widths).sum()
    return solution.reshape(count, NODES, NODES), factor, float(likelihood)


def _varying_widths(misfit: Array, terms: Array) -> Array:
    """The prior's width for each term past the constant, as far as any is needed.

    `misfit` (nodes, stars) is what a constant residual leaves of each star, whitened. An order is needed
    if stars with like values of its terms share their misfit; one odd star cannot do that. The width
    grows from 0 with the significance, so that a frame near the threshold gains little noise.
    """
    shared = misfit.T @ misfit
    weight = shared.diagonal() + 1e-30
    np.fill_diagonal(shared, 0)
    degree, shares = degree_of(terms.shape[1]), []
    order = orders(degree)
    for power in range(1, degree + 1):
        lower, own = terms[:, order < power], terms[:, order == power]
        root = np.sqrt(weight)[:, None]
        own = own - lower @ np.linalg.lstsq(lower * root, own * root)[0]
        votes = shared * (own @ own.T)
        significance = votes.sum() / np.sqrt(2 * np.sum(votes**2) + 1e-300)
        shares.append(np.sqrt(1 - (SHARED_SIGMA / max(significance, SHARED_SIGMA)) ** 2))
    needed = np.maximum.accumulate(shares[::-1])[::-1] if shares else np.zeros(0)
    widths = VARYING_WIDTH * needed[order[1:] - 1]
    return np.asarray(widths[widths > 0])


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
    precision = np.linalg.inv(np.exp(-(gap**2) / (2 * CORRELATION**2)) + OWN_VARIANCE * np.eye(NODES))
    offset = np.sinh(SPACING * _CENTRES)
    size = (1 + (offset**2 + offset[:, None] ** 2) / FADE_RADIUS**2).ravel() ** (-FADE_POWER / 2)
    prior: Array = np.kron(precision, precision) / np.outer(size, size)
    return prior

"""Linear fits: one under Gaussian priors, and one that withstands outliers."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import Array

SPARE_POINTS = 3  # beyond a fit's terms; with fewer, an outlier cannot be told from the rest
CONVERGED = 0.01  # relative change at which a fitted scatter is final
DEVIATION_ROUNDS = 20  # they settle a least-absolute-deviation fit to about a per cent
SOFTENING = 0.1  # of the typical variance, so that a point on the fit does not get an infinite weight


def fit_with_priors(normal: Array, right: Array, widths: Array) -> tuple[Array, Array, Array]:
    """Solve least squares with a Gaussian prior about 0 on each coefficient.

    The covariance is C = (AᵀWA + diag(widths⁻²))⁻¹, and the coefficients are C AᵀWy. Leading axes broadcast,
    so one call fits many frames, or tries many priors.

    Parameters
    ----------
    normal : (..., terms, terms)
        AᵀWA, for a design matrix A and weights W.
    right : (..., terms, k)
        AᵀWy, for k sets of values y that share the design.
    widths : (..., terms)
        The priors' σ, in the coefficients' units. A width of 0 leaves a term out.

    Returns
    -------
    coefficients : (..., terms, k)
    covariance : (..., terms, terms)
    evidence : (...)
        ln of how much likelier the values are under these priors than with every coefficient at 0.
    """
    scale = widths[..., :, None] * widths[..., None, :]
    precision = normal * scale + np.eye(widths.shape[-1])  # in units of the widths, of whatever size
    covariance = np.linalg.inv(precision) * scale
    coefficients = covariance @ right
    explained = np.sum(right * coefficients, axis=(-2, -1))
    return coefficients, covariance, (explained - right.shape[-1] * np.linalg.slogdet(precision)[1]) / 2


@dataclass(frozen=True)
class LinearFit:
    """What `robust_fit` found, in the units of its values.

    Attributes
    ----------
    coefficients : (terms,)
    covariance : (terms, terms)
        Of the coefficients, the scatter included.
    residual : (points,)
        Value minus model, for every point.
    used : (points,) bool
        False for outliers and for input that is not finite.
    scatter : float
        The most likely spread beyond the errors, which adds to them in quadrature.
    held_out : (points,)
        Each point's residual from a fit made without it.
    """

    coefficients: Array
    covariance: Array
    residual: Array
    used: Array
    scatter: float
    held_out: Array


def robust_fit(design: Array, values: Array, errors: Array, clip: float = 4.0) -> LinearFit:
    """Fit values ≈ design @ coefficients, with a fitted intrinsic scatter and without outliers.

    Parameters
    ----------
    design : (points, terms)
    values, errors : (points,)
        In one unit; errors are positive. Points that are not finite are left out.
    clip : float
        A point that misses by more than this many σ is an outlier. Outliers are sought only where
        three points or more are left over to judge them by.

    Returns
    -------
    LinearFit

    Raises
    ------
    ValueError
        If there are fewer finite points than terms.
    """
    finite = np.isfinite(values) & np.isfinite(errors) & np.isfinite(design).all(axis=1)
    rows, data, variance = design[finite], values[finite], errors[finite] ** 2
    count, terms = rows.shape
    if count < terms:
        raise ValueError(f"{terms} coefficients cannot be fitted to {count} finite points")
    judged = count >= terms + SPARE_POINTS
    keep = _inliers(rows, data, variance, clip) if judged else np.ones(count, bool)
    scatter = 0.0
    for last in (False, False, False, False, True):
        weight = keep / (variance + scatter**2)
        covariance = np.linalg.pinv((rows.T * weight) @ rows, hermitian=True)
        coefficients = covariance @ ((rows.T * weight) @ data)
        residual = data - rows @ coefficients
        model_variance = np.sum(rows @ covariance * rows, axis=1)
        freedom = np.maximum(1 - weight * model_variance, 1e-9)
        if last or keep.sum() <= terms:
            break
        previous, kept = scatter, keep
        scatter = excess_scatter(residual[keep], variance[keep], freedom=freedom[keep])
        if judged:
            allowed = variance + ~keep * model_variance + _generous(scatter, int(keep.sum()) - terms) ** 2
            keep = residual**2 < clip**2 * allowed
        if abs(scatter - previous) <= CONVERGED * previous and np.array_equal(keep, kept):
            scatter = previous
            break
    used, held_out = finite.copy(), np.full(len(values), np.nan)
    used[finite], held_out[finite] = keep, residual / freedom
    return LinearFit(coefficients, covariance, values - design @ coefficients, used, scatter, held_out)


def _generous(scatter: float, spare: int) -> float:
    """A scatter measured on few spare points may be far too low: widen it before clipping by it."""
    return scatter * (1 + 4 / spare)


def _inliers(rows: Array, data: Array, variance: Array, clip: float) -> Array:
    """Points near a least-absolute-deviation fit, which blunders cannot drag."""
    count, terms = rows.shape
    typical = np.median(variance)
    weight = 1 / (variance + typical)
    for _ in range(DEVIATION_ROUNDS):
        root = np.sqrt(weight)
        residual = data - rows @ np.linalg.lstsq(rows * root[:, None], data * root)[0]
        weight = 1 / np.sqrt((variance + typical) * (residual**2 + SOFTENING * typical))
    # Such a fit passes through as many points as it has terms; they say nothing of the spread.
    scatter = excess_scatter(np.sort(np.abs(residual))[terms:], typical, robust=True)
    inliers: Array = residual**2 < clip**2 * (variance + typical + _generous(scatter, count - terms) ** 2)
    return inliers

"""Slopes across stars, free of whatever varies smoothly over each frame."""

import numpy as np

from scenephot._core.fitting import fit_with_priors
from scenephot._core.numerics import TINY, Array, field_terms

FEWEST_FOR_SLOPE = 8  # stars; fewer leave no slope once each frame's own terms are removed
STARS_PER_TERM = 2.5  # on a frame; with fewer, the polynomial would absorb the slope that is sought
LEAST_FREEDOM = 1e-6  # of a row's only group, whose residual is 0
WIDEST_PRIOR = 1e4  # times a term's error if it stood alone; it only keeps twin terms from being singular


def without_field(values: Array, weight: Array, points: Array) -> Array:
    """Values (frames, stars, k) less each frame's weighted polynomial in the stars' `points` (stars, 2)."""
    share_seen = max(float(np.mean(weight > 0)), TINY)
    terms = field_terms(points, stars_per_term=STARS_PER_TERM / share_seen)
    values, weighted = np.where(weight[..., None] > 0, values, 0), weight[:, None] * terms.T
    left: Array = values - terms @ (np.linalg.pinv(weighted @ terms, hermitian=True) @ (weighted @ values))
    return left


def without_means(values: Array, weight: Array, points: Array) -> Array:
    """As `without_field`, and less each star's mean over the frames: what a fit of the series leaves."""
    values = np.where(weight[..., None] > 0, values, 0)
    mean = np.einsum("fs,fsk->sk", weight, values) / (weight.sum(axis=0)[:, None] + TINY)
    return without_field(values - mean, weight, points)


def slopes(
    design: Array, values: Array, weight: Array, priors: Array | float = np.inf, *, levels: bool = True
) -> tuple[Array, Array]:
    """Fit values ≈ design @ coefficients, where a group of rows, such as one star's, may err alike.

    Each error is the largest of three: that of independent rows, scaled by their χ²; how the coefficient
    moves as each group is left out; and what the loss of any one group would leave, since a lone odd star
    may be a close double.

    Parameters
    ----------
    design : (rows, groups, k)
    values, weight : (rows, groups)
    priors : float or (k,)
        The σ of each coefficient before the values are seen.
    levels : bool
        Whether each row, such as a frame, has a free level. It is then fitted again without each group.

    Returns
    -------
    coefficients : (k,)
    covariance : (k, k)
    """
    columns, leverage = np.dstack([design, values]), np.zeros(weight.shape)
    if levels:
        leverage = weight / (weight.sum(axis=1, keepdims=True) + TINY)
        columns = columns - leverage[:, None] @ columns
    whole = np.einsum("rg,rga,rgb->ab", weight, columns[..., :-1], columns, optimize=True)
    removed = (weight / np.maximum(1 - leverage, LEAST_FREEDOM))[..., None] * columns[..., :-1]
    rest = whole - np.einsum("rga,rgb->gab", removed, columns)[weight.any(axis=0)]
    widths = np.minimum(priors, WIDEST_PRIOR / np.sqrt(whole.diagonal() + TINY))
    fitted, covariance, _ = fit_with_priors(whole[:, :-1], whole[:, -1:], widths)
    moved, without_one, _ = fit_with_priors(rest[..., :-1], rest[..., -1:], widths)
    coefficients, formal = fitted[:, 0], covariance.diagonal()
    freedom = max(np.count_nonzero(weight) - len(coefficients), 1)
    chi2 = np.sum(weight * (columns @ np.r_[coefficients, -1]) ** 2) / freedom
    jackknife = np.sum((moved - fitted) ** 2, axis=0)[:, 0]
    worst = without_one.diagonal(axis1=1, axis2=2).max(axis=0, initial=0)
    widening = np.sqrt(np.max([chi2 * formal, jackknife, worst], axis=0) / formal)
    return coefficients, covariance * np.outer(widening, widening)

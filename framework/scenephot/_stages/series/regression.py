"""Slopes across stars, free of whatever varies smoothly over each frame."""

import numpy as np

from scenephot._core.numerics import TINY, Array, field_terms

STARS_PER_TERM = 2.5  # on a frame; with fewer, the polynomial would absorb the slope that is sought


def without_field(values: Array, weight: Array, points: Array) -> Array:
    """Values (frames, stars, k) less each frame's weighted polynomial in the stars' `points` (stars, 2)."""
    share_seen = max(float(np.mean(weight > 0)), TINY)
    terms = field_terms(points, stars_per_term=STARS_PER_TERM / share_seen)
    values, weighted = np.where(weight[..., None] > 0, values, 0), weight[:, None] * terms.T
    left: Array = values - terms @ (np.linalg.pinv(weighted @ terms, hermitian=True) @ (weighted @ values))
    return left


def slopes(design: Array, values: Array, weight: Array) -> tuple[Array, Array]:
    """Least-squares coefficients of `design` (rows, groups, k) for values (rows, groups), and their errors.

    A group, such as a star, may err alike on all its rows, so errors come from leaving out each in turn.
    They are never below those of independent rows.
    """
    weighted = design * weight[..., None]
    normal, right = np.einsum("rga,rgb->gab", weighted, design), np.einsum("rga,rg->ga", weighted, values)
    inverse = np.linalg.pinv(normal.sum(axis=0), hermitian=True)
    coefficients = inverse @ right.sum(axis=0)
    used = weight.any(axis=0)
    without = np.linalg.pinv(normal.sum(axis=0) - normal[used]) @ (right.sum(axis=0) - right[used])[..., None]
    jackknife = (used.sum() - 1) * without[..., 0].var(axis=0)
    chi2 = np.sum(weight * (values - design @ coefficients) ** 2) / max(
        np.count_nonzero(weight) - len(inverse), 1
    )
    return coefficients, np.sqrt(np.maximum(jackknife, chi2 * inverse.diagonal()))

"""Stars' positions from frames that overlap only in part, in one linear solve.

    x_ij = X_j + (a quadratic of frame i) for star j on frame i, in the reference frame's pixels

A fit that alternates between frames and stars would need hundreds of rounds to straighten such a mosaic. The
catalog, if there is one, is one more frame, and holds the mosaic's shape.
"""

import numpy as np
from scipy import sparse

from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import Array, monomials
from scenephot._core.sparse_fitting import factored, picking

# Priors in pixels, over a frame. They decide only what the stars leave free.
WIDTHS = np.array([5.0, 5.0, 5.0, 0.1, 0.1, 0.1])
LEAST_ERROR = 0.01  # pixels
ROUNDS = 3  # the later ones find the outliers, and how far the catalog can be trusted
OUTLIER_SIGMA = 3.0  # at which a measurement's weight is halved


def joint_positions(seen: Array, error: Array) -> Array:
    """X (stars, 2), from `seen` (frames, stars, 2) and its `error` (frames, stars), NaN where unseen.

    Each star must be on some frame.
    """
    frame, star = np.nonzero(np.isfinite(error + seen.sum(axis=2)))
    place, variance, frames = seen[frame, star], error[frame, star] ** 2 + LEAST_ERROR**2, len(seen)
    middle = np.array([np.bincount(frame, axis, frames) for axis in place.T]).T
    offset = place - middle[frame] / np.bincount(frame)[frame, None]
    terms = monomials(offset / (np.abs(offset).max() / 2 + 1), 2) * WIDTHS
    columns = frame[:, None] * len(WIDTHS) + np.arange(len(WIDTHS))
    own = sparse.csr_array((terms.ravel(), (np.repeat(np.arange(len(frame)), len(WIDTHS)), columns.ravel())))
    design = sparse.hstack([picking(star, seen.shape[1]), own], "csr")
    priors, weight = np.r_[np.zeros(seen.shape[1]), np.ones(own.shape[1])], 1 / variance
    by_frame = np.split(np.arange(len(frame)), np.cumsum(np.bincount(frame))[:-1])
    for _ in range(ROUNDS):
        solution = factored(design, weight, priors).solve(design.T @ (weight[:, None] * place))
        residual = place - design @ solution
        scatter = np.array([excess_scatter(residual[rows], variance[rows], robust=True) for rows in by_frame])
        expected = variance + scatter[frame] ** 2
        weight = 1 / (expected + np.mean(residual**2, axis=1) / OUTLIER_SIGMA**2)
    return np.asarray(solution[: seen.shape[1]])

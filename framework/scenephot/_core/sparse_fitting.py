"""Least squares with many unknowns, each of which touches few rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from scenephot._core.numerics import Array


def picking(index: Array, count: int) -> sparse.csr_array:
    """A design matrix (rows, count) with, in each row, a 1 in the column that `index` (rows,) gives."""
    return sparse.csr_array((np.ones(len(index)), (np.arange(len(index)), index)), (len(index), count))


def factored(design: sparse.csr_array, weight: Array, priors: Array) -> SuperLU:
    """The factors of AᵀWA + diag(priors), where `priors` are 1 / σ² of each unknown about 0.

    The order of elimination is the one that keeps them sparsest: stars first if frames are few, and else
    each frame's own terms.
    """
    normal = design.T @ sparse.diags_array(weight) @ design + sparse.diags_array(priors)
    return splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

"""Affine maps of the plane."""

import numpy as np

from scenephot._core.numerics import Array


def affine(matrix: Array, points: Array) -> Array:
    """Apply (3, 2) coefficients of 1, x and y to points (..., 2)."""
    moved: Array = matrix[0] + points @ matrix[1:]
    return moved


def fit_affine(source: Array, target: Array) -> Array:
    """The coefficients for which `affine` takes `source` nearest to `target`."""
    matrix: Array = np.linalg.lstsq(np.c_[np.ones(len(source)), source], target)[0]
    return matrix


def chained_affine(first: Array, second: Array) -> Array:
    """The coefficients of the affine map that applies `first` and then `second`."""
    return np.vstack([affine(second, first[0]), first[1:] @ second[1:]])


def inverse_affine(matrix: Array) -> Array:
    return np.vstack([-matrix[0], np.eye(2)]) @ np.linalg.inv(matrix[1:])

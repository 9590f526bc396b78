"""Where a point of the reference frame falls on another."""

from dataclasses import dataclass, field

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.numerics import Array, Parameters
from scenephot._core.transform import Transform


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


@dataclass(frozen=True)
class Mapping:
    """A first affine guess, then the transform plugin's fit of what that leaves. By default, the identity."""

    seed: Array = field(default_factory=lambda: np.eye(3, 2, -1))
    transform: Transform | None = None
    parameters: Parameters = field(default_factory=dict)

    def refitted(self, transform: Transform, source: Array, target: Array, weight: Array) -> "Mapping":
        with blamed(transform):
            return Mapping(self.seed, transform, transform.fit(affine(self.seed, source), target, weight))

    def apply(self, points: Array) -> Array:
        points = affine(self.seed, points)
        if self.transform is None:
            return points
        with blamed(self.transform):
            return self.transform.apply(self.parameters, points)

    def invert(self, points: Array) -> Array:
        if self.transform is not None:
            with blamed(self.transform):
                points = self.transform.invert(self.parameters, points)
        return affine(inverse_affine(self.seed), points)

    def jacobian(self, points: Array) -> Array:
        """∂(output)/∂(input) at points (n, 2), as (n, 2, 2)."""
        steps = np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])
        moved = self.apply((points[:, None] + steps).reshape(-1, 2)).reshape(-1, 4, 2)
        return np.swapaxes(moved[:, :2] - moved[:, 2:], 1, 2)

    @property
    def zoom(self) -> float:
        """Output pixels per input pixel."""
        return float(np.sqrt(abs(np.linalg.det(self.seed[1:]))))

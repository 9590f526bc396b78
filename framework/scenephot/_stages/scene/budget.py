"""The budget of errors: named terms, and the one place where they are summed.

    C = Σ M + Σ diag(D) + Σ U Uᵀ

M is a whole matrix, D a variance for each point, and U a few columns for an error that points share.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenephot._core.numerics import Array


class Unknowns(NamedTuple):
    """Some independent unknowns of the calibration. Sources that share them have correlated errors."""

    term: str  # its name in the budget
    scope: str  # which camera, band or field they are of


@dataclass(frozen=True)
class Budget:
    """The errors of some points, in the points' own unit. A term may have parts of several kinds.

    Attributes
    ----------
    points : int
    matrices : dict of str to (points, points)
    variances : dict of str to (points,)
    columns : dict of str to (points, k)
        Each column is what 1σ of one unknown does to the points. Sources that are measured together have
        the same unknowns, in the same order.
    """

    points: int
    matrices: dict[str, Array] = field(default_factory=dict)
    variances: dict[str, Array] = field(default_factory=dict)
    columns: dict[str, Array] = field(default_factory=dict)

    def __or__(self, other: "Budget") -> "Budget":
        """The terms of both."""
        return Budget(
            self.points,
            self.matrices | other.matrices,
            self.variances | other.variances,
            self.columns | other.columns,
        )

    @property
    def names(self) -> list[str]:
        return list(self.matrices | self.variances | self.columns)

    def term(self, name: str) -> Array:
        """One term's covariance, (points, points)."""
        columns = self.columns.get(name, np.zeros((self.points, 0)))
        covariance: Array = columns @ columns.T + self.matrices.get(name, 0.0)
        covariance[np.diag_indices(self.points)] += self.variances.get(name, 0.0)
        return covariance

    @cached_property
    def covariance(self) -> Array:
        """Of all terms together, (points, points)."""
        return sum(map(self.term, self.names), np.zeros((self.points, self.points)))

    def errors(self) -> dict[str, Array]:
        """Each term's error on each point. Their squares add up to the diagonal of `covariance`."""
        return {name: np.sqrt(self.term(name).diagonal().clip(0)) for name in self.names}

    def errors_of_sum(self, factors: Array) -> dict[str, float]:
        """Each term's error on Σ factor × point."""
        return {name: float(np.sqrt(max(factors @ self.term(name) @ factors, 0))) for name in self.names}

    def through(self, derivative: Array) -> "Budget":
        """The terms of other points, which follow these by `derivative` (others, points)."""
        matrices = {name: derivative @ self.term(name) @ derivative.T for name in self.names}
        return Budget(len(derivative), matrices)

    def between(self, other: "Budget") -> Array:
        """The covariance (points, its points) that the columns give with a source measured beside it."""
        shared = [one @ other.columns[name].T for name, one in self.columns.items() if name in other.columns]
        return sum(shared, np.zeros((self.points, other.points)))


def split_errors(covariance: Array) -> tuple[float, Array]:
    """The error that all points share, and each point's own; their squares add up to its variance.

    The first is the points' mean covariance with each other. A lone point's error is all counted there.
    """
    weight, variance = 1 / covariance.diagonal(), covariance.diagonal()
    pairs = weight.sum() ** 2 - weight @ weight
    mean = (weight @ covariance @ weight - weight.sum()) / pairs if len(weight) > 1 else variance[0]
    common = np.clip(mean, 0, 1 / np.linalg.solve(covariance, np.ones(len(weight))).sum())
    return float(np.sqrt(common)), np.sqrt(np.maximum(variance - common, 0))

"""Small linear fits, one per frame, whose terms are held by Gaussian priors of a size that the data choose.

Terms come in families, such as the two slopes over the field. All frames together say how large a family's
terms usually are, and each frame's terms are shrunk accordingly. With many stars the prior does nothing. With
few, a term falls gently to 0, and what stays unknown of it remains in the covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.fitting import fit_with_priors
from scenephot._core.numerics import Array

SIZES = np.geomspace(1e-4, 0.3, 60)  # the relative sizes that are tried: from negligible to ruinous
PRIOR_WIDTH = 1.2  # in ln size: cameras differ from the typical one by a factor of 3, and seldom by 30
ABSENT = 1e-9  # the size of a term that is left out
EVIDENCE = 7.5  # in ln likelihood, for an optional family; noise gives it once in 10,000 series


@dataclass(frozen=True)
class Family:
    terms: slice
    typical: float  # the size to expect where the data say nothing
    optional: bool = False  # left out unless the data plainly show it


@dataclass(frozen=True)
class ShrunkFit:
    coefficients: Array  # (frames, terms)
    covariance: Array  # (frames, terms, terms)

    def variance_at(self, terms: Array) -> Array:
        """Of the fitted values, (frames, points), at `terms` (points, terms)."""
        variance: Array = self.covariance.reshape(len(self.covariance), -1) @ _pairs(terms).T
        return variance


def fit_shrunk(values: Array, weight: Array, terms: Array, sizes: Array) -> ShrunkFit:
    """Fit each row of `values` (frames, stars) with `terms` (stars, terms), under priors of `sizes`.

    Those are (terms,), or (frames, terms) if the frames differ.
    """
    normal, right = normal_equations(values, weight, terms)
    coefficients, covariance, _ = fit_with_priors(normal, right[..., None], sizes)
    return ShrunkFit(coefficients[..., 0], covariance)


def likely_sizes(
    values: Array, weight: Array, terms: Array, sizes: Array, families: Sequence[Family], share: float = 1.0
) -> Array:
    """`sizes` (terms,) with each family's replaced, in turn, by what its marginal likelihood supports.

    `share` is the share of the values that are independent.
    """
    normal, right = normal_equations(values, weight, terms)
    sizes = sizes.copy()
    for family in families:
        own = family.terms
        likelihood, sizes[own] = share * size_likelihood(normal, right, sizes, own), ABSENT
        if not family.optional or likelihood.max() > EVIDENCE:
            sizes[own] = expected_size(likelihood, family.typical)
    return sizes


def size_likelihood(normal: Array, right: Array, sizes: Array, own: slice, trials: Array = SIZES) -> Array:
    """ln likelihood of each of `trials` as the size of the terms `own`, against their absence.

    `normal` and `right` are from `normal_equations`. The other terms keep their `sizes`.
    """
    others = sizes.copy()
    others[own] = 0
    absorbed = normal[:, own] @ fit_with_priors(normal, right[..., None], others)[1]
    precision, axes = np.linalg.eigh(normal[:, own, own] - absorbed @ normal[:, :, own])
    signal = (right[:, None, own] - right[:, None] @ absorbed.swapaxes(1, 2)) @ axes
    inflation = 1 + np.maximum(precision, 0).reshape(-1, 1) * trials**2
    return np.asarray(np.sum(signal.reshape(-1, 1) ** 2 * trials**2 / inflation - np.log(inflation), 0) / 2)


def scatter_likelihood(residual: Array, variance: Array, share: Array) -> Array:
    """ln likelihood, (frames, SIZES), of a scatter beyond `variance`. Each residual counts by its `share`."""
    total = np.where(share > 0, variance, 1)[..., None] + SIZES**2
    likelihood: Array = -(share[:, None] @ (residual[..., None] ** 2 / total + np.log(total)))[:, 0] / 2
    return likelihood


def expected_size(likelihood: Array, typical: float, width: float = PRIOR_WIDTH) -> Array:
    """The posterior rms of a size, given ln likelihoods (..., SIZES) and a log-normal prior.

    The rms, and not the peak, is what an honest error needs: it stays large while the data allow it to be.
    """
    posterior = likelihood + size_prior(typical, width)
    posterior = np.exp(posterior - posterior.max(axis=-1, keepdims=True))
    size: Array = np.sqrt(posterior @ SIZES**2 / posterior.sum(axis=-1))
    return size


def size_prior(typical: float, width: float = PRIOR_WIDTH) -> Array:
    """ln of the probability of each of `SIZES` under a log-normal prior."""
    exponent = -((np.log(SIZES / typical) / width) ** 2) / 2
    return np.asarray(exponent - np.logaddexp.reduce(exponent))


def _pairs(terms: Array) -> Array:
    return np.reshape(terms[:, :, None] * terms[:, None], (len(terms), terms.shape[1] ** 2))


def normal_equations(values: Array, weight: Array, terms: Array) -> tuple[Array, Array]:
    """Of each frame: (frames, terms, terms) and (frames, terms)."""
    count = terms.shape[1]
    return (weight @ _pairs(terms)).reshape(-1, count, count), (weight * values) @ terms

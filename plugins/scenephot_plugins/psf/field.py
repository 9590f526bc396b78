"""How the Moffat's shape varies over the frame: a polynomial whose terms are held by priors.

No term is cut for want of stars. Each order has a Gaussian prior, whose width the stars choose by their
marginal likelihood; where they are few or lie in one corner, the prior keeps the terms small.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from scenephot.plugin import Array, excess_scatter, fit_with_priors, monomials

HIGHEST_DEGREE = 3
WIDTHS = (0.003, 0.01, 0.03, 0.1)  # that an order's prior may have, in ln size from the middle to the edge
USUAL_WIDTH = 0.02  # of the linear terms: what most cameras show
ORDER_COST = 5.0  # in ln likelihood, that each order above the linear must earn where the degree is free
LEAST_SHAPE_SCATTER = 0.003  # least scatter of a star's ln size about the field's, so that none outweighs all
PRECISE_SHARE = 0.4  # of the stars, from which the scatter beyond their errors is measured
DOUBTFUL, OUTLIER = 5.0, 7.0  # mean χ² of a star's three parameters: its weight halves, and it is dropped
WIDER = 3.0  # σ: a galaxy or a blend is never narrower than a star, so less is needed to tell it
ROUNDS, CHOOSING_ROUNDS = 4, (0, 2)  # the priors are chosen again once the outliers are known
LEAST_FREEDOM = 0.05  # a star that the fit passes through says nothing of the scatter


@dataclass(frozen=True)
class ShapeField:
    """The fitted polynomial.

    Attributes
    ----------
    coefficients : (terms, 3)
        Of ln size and the two ellipticities.
    agrees : (stars,) bool
        False for the stars whose own shape is far from it.
    size_error : float
        The rms over the frame of what is unknown of ln size.
    variation : float
        The rms over the frame of the change in ln size that the priors allow.
    """

    coefficients: Array
    agrees: Array
    size_error: float
    variation: float


def degree_of(terms: int) -> int:
    """The degree of a polynomial in two variables that has so many terms."""
    return int(np.sqrt(8 * terms + 1) - 3) // 2


def orders(degree: int) -> Array:
    """The order of each of `monomials`' terms."""
    return np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))


def fit_field(points: Array, shape: Array, error: Array, degree: int | None) -> ShapeField:
    """A robust polynomial through the stars' own shapes.

    Parameters
    ----------
    points : (stars, 2)
        Positions, from −1 to 1 over the frame.
    shape : (stars, 3)
        ln size and two ellipticities.
    error : (stars,)
        Of each of those.
    degree : int, or None
        None lets the stars decide between 1 and `HIGHEST_DEGREE`.
    """
    candidates, cost = _priors(degree)
    terms, centre = monomials(points, degree_of(candidates.shape[1])), np.median(shape, axis=0)
    miss, freedom, chosen = shape - centre, np.ones(len(shape)), int(np.argmin(cost))
    precise = error <= np.sort(error)[int(PRECISE_SHARE * len(error))]
    for round_ in range(ROUNDS):
        scatter = excess_scatter(miss[precise], error[precise] ** 2, freedom=freedom[precise], robust=True)
        square, variance = (
            np.mean(miss**2, axis=1) / freedom,
            error**2 + max(LEAST_SHAPE_SCATTER, scatter) ** 2,
        )
        weight = 1 / (variance * (1 + (square / variance / DOUBTFUL) ** 2))
        normal, right = (terms.T * weight) @ terms, (terms.T * weight) @ (shape - centre)
        if round_ in CHOOSING_ROUNDS and len(candidates) > 1:
            chosen = int(np.argmax(fit_with_priors(normal, right, candidates)[2] - cost))
        coefficients, covariance, _ = fit_with_priors(normal, right, candidates[chosen])
        miss = shape - centre - terms @ coefficients
        freedom = np.maximum(1 - weight * np.sum(terms @ covariance * terms, axis=1), LEAST_FREEDOM)
    coefficients[0] += centre
    agrees = (np.sum(miss**2, axis=1) / 3 < OUTLIER * variance) & (miss[:, 0] < WIDER * np.sqrt(variance))
    products, widths = _mean_products(degree_of(len(normal))), candidates[chosen]
    return ShapeField(
        coefficients[widths > 0],
        agrees,
        size_error=float(np.sqrt(np.sum(covariance * products))),
        variation=float(np.sqrt(widths[1:] ** 2 @ products.diagonal()[1:])),
    )


@cache
def _priors(degree: int | None) -> tuple[Array, Array]:
    """Each candidate's width for every term, (candidates, terms), and −ln of its probability beforehand."""
    highest = HIGHEST_DEGREE if degree is None else degree
    candidates, cost = [], []
    for used in range(1, highest + 1) if degree is None else [degree]:
        for widths in product(WIDTHS, repeat=used):
            if list(widths[1:]) == sorted(widths[1:], reverse=True):
                candidates.append(np.array([1.0, *widths, *[0.0] * (highest - used)])[orders(highest)])
                cost.append(
                    ORDER_COST * used + sum(np.log(width / USUAL_WIDTH) ** 2 / 2 for width in widths[:1])
                )
    return np.array(candidates), np.array(cost)


@cache
def _mean_products(degree: int) -> Array:
    """Of each pair of terms, over the frame."""
    steps = np.linspace(-0.9, 0.9, 10)
    terms = monomials(np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2), degree)
    return np.asarray(terms.T @ terms / len(terms))

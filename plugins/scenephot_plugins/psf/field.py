"""How the Moffat's shape varies over the frame, and to what degree the stars can tell."""

import numpy as np

from scenephot.plugin import Array, monomials

STARS_NEEDED = (1, 8, 24, 50)  # for each degree
SHAPE_FLOOR = 0.003  # least scatter of a star's ln size about the field's, so that none outweighs all


def fit_field(points: Array, shape: Array, error: Array, degree: int) -> tuple[Array, Array, Array]:
    """A robust polynomial through the stars' own shapes (stars, 3), of errors (stars,).

    Returns its coefficients (terms, 3), which stars agree with it, and each star's squared
    miss when it is held out of the fit.
    """
    terms = monomials(points, degree)
    miss = np.mean((shape - _middle(shape)) ** 2, axis=1)
    ridge = np.diag(np.r_[0.0, np.full(terms.shape[1] - 1, 0.3**-2)])  # for stars that lie in a line
    precise = error <= np.sort(error)[int(0.4 * len(error))]
    for _ in range(4):
        variance = error**2 + max(SHAPE_FLOOR**2, 1.3 * _middle((miss - error**2)[precise]))
        weight = 1 / (variance * (1 + (miss / variance / 5) ** 2))
        inverse = np.linalg.inv((terms.T * weight) @ terms + ridge)
        coefficients = inverse @ ((terms.T * weight) @ shape)
        miss = ((shape - terms @ coefficients) ** 2).sum(axis=1) / 3
    leverage = weight * np.sum(terms @ inverse * terms, axis=1)
    return coefficients, miss < 7 * variance, miss / np.maximum(1 - leverage, 1e-3) ** 2


def _middle(values: Array) -> Array:
    """The median along the first axis, at a tenth of `np.median`'s cost for so few values."""
    ordered = np.sort(values, axis=0)
    middle: Array = (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
    return middle


def supported_degree(error: Array, most: int) -> int:
    """The highest degree up to `most` for which enough stars show their shape."""
    stars = np.sum(error < 0.05)
    return max([0, *(degree for degree in range(most + 1) if stars >= STARS_NEEDED[degree])])


def choose_degree(points: Array, shape: Array, error: Array) -> int:
    """Linear where stars allow it; quadratic if that predicts held-out stars clearly better."""
    degree = supported_degree(error, 2)
    if degree < 2:
        return degree
    linear, quadratic = (fit_field(points, shape, error, trial)[2] for trial in (1, 2))
    variance = error**2 + SHAPE_FLOOR**2
    gain = np.log1p(linear / variance) - np.log1p(quadratic / variance)
    return 2 if gain.mean() > 2.5 * gain.std() / np.sqrt(len(gain)) else 1

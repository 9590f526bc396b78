"""Small numerical tools that several stages and plugins share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Parameters = dict[str, Array]
"""A fitted model as named numeric arrays: it is cached and sent to workers as such."""

FWHM_PER_SIGMA = 2.3548
MAG_PER_FRACTION = 1.085736  # magnitudes per small relative change of flux: 2.5 / ln 10
MMAG_PER_FRACTION = 1000 * MAG_PER_FRACTION
MJD_OF_2000, DAYS_PER_YEAR, MAS_PER_DEGREE = 51544.5, 365.25, 3.6e6
SIGMA_PER_MAD = 1.4826  # of a normal variable
TINY = 1e-30  # added to a sum of weights, so that an empty mean is 0


def term_count(degree: int) -> int:
    """Number of monomials in two variables up to `degree`."""
    return (degree + 1) * (degree + 2) // 2


def monomials(points: Array, degree: int) -> Array:
    """The terms 1, x, y, x², xy, y², ... of a polynomial in position.

    Parameters
    ----------
    points : (..., 2)
        x and y. Scale them to about ±1 first, or a fit will be badly conditioned.
    degree : int
        The highest total power.

    Returns
    -------
    (..., terms)
        There are (degree + 1)(degree + 2)/2 terms.
    """
    terms, x, y = np.empty((*points.shape[:-1], term_count(degree))), points[..., 0], points[..., 1]
    terms[..., 0] = 1
    for order in range(1, degree + 1):
        start = term_count(order - 1)
        for term in range(start, start + order):
            np.multiply(terms[..., term - order], x, out=terms[..., term])
        np.multiply(terms[..., start - 1], y, out=terms[..., start + order])
    return terms


def field_terms(points: Array, stars_per_term: float) -> Array:
    """Monomials of points (stars, 2) in any unit, up to the quadratic if the stars are enough."""
    degree = max(d for d in (0, 1, 2) if not d or len(points) >= stars_per_term * term_count(d))
    return monomials((points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1), degree)


def robust_sigma(values: Array) -> float:
    """Standard deviation from the median absolute deviation."""
    return SIGMA_PER_MAD * median(np.abs(values - median(values)))


def median(values: Array) -> float:
    """Of all the values; on a few hundred it takes a fifth of `np.median`'s time."""
    if not values.size:
        return np.nan
    ordered = np.sort(values, axis=None)
    middle = (float(ordered[values.size // 2]) + float(ordered[(values.size - 1) // 2])) / 2
    return np.nan if np.isnan(ordered[-1]) else middle


def masked_median(values: Array, known: Array, axis: int) -> Array:
    """The median of the `known` values along an axis; 0 where there is none."""
    ordered, count = np.sort(np.where(known, values, np.inf), axis), np.sum(known, axis, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, np.maximum(middle, 0), axis) for middle in ((count - 1) // 2, count // 2)
    )
    return np.where(count > 0, (low + high) / 2, 0.0).squeeze(axis)

"""A correction: `apply` gives each star's zero point anew, and says what that does to any other source."""

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Calibrators, Corrected, Correction, Unusable, monomials, robust_fit


class Illumination(Correction):
    """Fits the zero point as a polynomial over the frame, which corrects each target at its own place."""

    name = "illumination"

    degree: int = Field(2, ge=1, le=3)
    """Of the polynomial."""
    at: tuple[float, float] = (0.0, 0.0)
    """Where the band's zero point is quoted: x and y on the reference frame, each from -1 to 1."""

    def apply(self, stars: Calibrators) -> Corrected:
        terms = monomials(stars.position - self.at, self.degree)
        if np.isfinite(stars.zero_point).sum() < 3 * terms.shape[1]:
            raise Unusable(f"degree {self.degree} needs {3 * terms.shape[1]} stars")
        fit = robust_fit(terms, stars.zero_point, stars.error)
        errors, root = np.sqrt(fit.covariance.diagonal()), np.linalg.cholesky(fit.covariance[1:, 1:])

        def at(position: Array, color: Array) -> tuple[Array, tuple[Array, ...]]:
            varying = monomials(position - self.at, self.degree)[:, 1:]
            return -varying @ fit.coefficients[1:], tuple((varying @ root).T)

        change, shifts = at(stars.position, stars.color)
        values = {"x_slope": (fit.coefficients[1], errors[1]), "y_slope": (fit.coefficients[2], errors[2])}
        return Corrected(stars.zero_point + change, values, shifts, at=at)

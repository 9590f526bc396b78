"""A correction: `apply` gives each star's zero point anew, and says how uncertain that is."""

import numpy as np
from pydantic import Field

from scenephot.plugin import Calibrators, Corrected, Correction, Unusable, monomials, robust_fit


class Illumination(Correction):
    """Fits the zero point as a polynomial over the frame, and gives its value at one place."""

    name = "illumination"

    degree: int = Field(2, ge=1, le=3)
    """Of the polynomial."""
    at: tuple[float, float] = (0.0, 0.0)
    """The target's x and y on the reference frame, each from -1 to 1."""

    def apply(self, stars: Calibrators) -> Corrected:
        terms = monomials(stars.position - self.at, self.degree)
        if np.isfinite(stars.zero_point).sum() < 3 * terms.shape[1]:
            raise Unusable(f"degree {self.degree} needs {3 * terms.shape[1]} stars")
        fit = robust_fit(terms, stars.zero_point, stars.error)
        errors = np.sqrt(fit.covariance.diagonal())
        return Corrected(
            zero_point=stars.zero_point - terms[:, 1:] @ fit.coefficients[1:],
            values={"x_slope": (fit.coefficients[1], errors[1]), "y_slope": (fit.coefficients[2], errors[2])},
            shifts=tuple((terms[:, 1:] @ np.linalg.cholesky(fit.covariance[1:, 1:])).T),
        )

"""The sky that aperture magnitudes count as starlight (section 8.2 of the paper)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from scenephot.plugin import Calibrators, Corrected, Correction, Unusable, robust_fit

FEWEST_FOR_SKY = 8  # three terms are fitted, and blunders must still show


class SkyResidual(Correction):
    """Add the sky left under each star to its flux. Only for a catalog of apertures on these same frames.

    A star's fitted sky is (a + b·colour)·flux + s′: PSF errors, and the sky s′ that is really there.
    Its flux becomes flux + area·s′.
    """

    name: ClassVar[str] = "sky_residual"

    aperture: float = Field(7.5, gt=0)
    """Radius of the catalog's apertures, in units of the seeing's Gaussian σ."""
    radius: float | None = Field(None, gt=0)
    """That radius in pixels; it replaces `aperture`."""
    bright_fraction: float = Field(0.5, gt=0, le=1)
    """The share of the stars, from the brightest, on which a and b are fitted."""

    def apply(self, stars: Calibrators) -> Corrected:
        measured = np.isfinite(stars.zero_point + stars.sky) & (stars.flux > 0) & (stars.sky_error > 0)
        if measured.sum() < FEWEST_FOR_SKY:
            raise Unusable(f"it needs {FEWEST_FOR_SKY} stars with a fitted sky, and has {measured.sum()}")
        flux = np.where(measured, stars.flux, np.nan)
        bright = np.argsort(-flux)[: max(FEWEST_FOR_SKY, round(self.bright_fraction * measured.sum()))]
        psf_terms = np.ones((len(flux), 1))
        colors = stars.color[bright][np.isfinite(stars.color[bright])]
        if len(np.unique(colors)) >= FEWEST_FOR_SKY:
            psf_terms = np.c_[psf_terms, np.where(np.isfinite(stars.color), stars.color, np.median(colors))]

        # The paper takes s′ as negligible on bright stars. Fitting its mean too keeps it out of a.
        unit = np.median(flux[bright])
        design = np.c_[psf_terms, unit / flux]
        fit = robust_fit(design[bright], (stars.sky / flux)[bright], (stars.sky_error / flux)[bright])
        area = np.pi * (self.radius or self.aperture * stars.iq) ** 2
        ratio = 1 + area * (stars.sky / flux - psf_terms @ fit.coefficients[:-1])

        errors = np.sqrt(np.diag(fit.covariance))
        values = dict(zip("ab", zip(fit.coefficients[:-1], errors, strict=False), strict=False))
        values |= {"sky": (fit.coefficients[-1] * unit, errors[-1] * unit), "area": (area, 0.0)}
        variances, axes = np.linalg.eigh(fit.covariance[:-1, :-1])
        shifts = 2.5 / np.log(10) * area * psf_terms @ (axes * np.sqrt(np.abs(variances)))
        zero_point = stars.zero_point + 2.5 * np.log10(np.where(ratio > 0, ratio, np.nan))
        return Corrected(zero_point, values, tuple(shifts.T))

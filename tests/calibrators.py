"""Stars whose true zero point is known."""

import numpy as np

from scenephot.plugin import Calibrators

TRUE_ZERO_POINT, IQ = 31.0, 1.6


def make_stars(seed=0, count=100, alpha=0.0, sky=0.0, scatter=0.0, blunders=0, band="g"):
    """m_PSF = m + alpha × colour. The catalog's apertures hold `sky` counts in each pixel."""
    rng = np.random.default_rng(seed)
    magnitude, color = rng.uniform(16.5, 21.5, count), rng.uniform(0.3, 2.8, count)
    true_flux = 10 ** (0.4 * (TRUE_ZERO_POINT - magnitude))
    noise = np.sqrt(true_flux + 4e4) / 5
    flux = true_flux * 10 ** (-0.4 * alpha * color) + rng.normal(0, noise)
    catalog = TRUE_ZERO_POINT - 2.5 * np.log10(true_flux + np.pi * (7.5 * IQ) ** 2 * sky)
    catalog += rng.normal(0, np.hypot(0.001, scatter), count) + 0.25 * (np.arange(count) < blunders)
    return Calibrators(
        band=band,
        system="ab",
        color_name="g-i",
        iq=IQ,
        magnitude=catalog,
        color=color,
        flux=flux,
        sky=sky + (14e-6 - 13e-6 * color) * flux + rng.normal(0, 0.05, count),
        sky_error=np.full(count, 0.05),
        position=rng.uniform(-1, 1, (count, 2)),
        zero_point=catalog + 2.5 * np.log10(flux),
        error=np.hypot(0.001, 1.0857 * noise / flux),
    )

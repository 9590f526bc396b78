"""What the catalog tells the shared solution: ln F = −m / 1.086 + α c for each of its steady stars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.fitting import robust_fit
from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import MAG_PER_FRACTION, TINY, Array, field_terms
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._stages.calibration.calibrators import catalog_magnitudes
from scenephot._stages.survey.measurements import Measurements, View

STARS_PER_TERM = 5  # of the trend over a patch that is allowed for while the stars' scatter is judged
FEWEST_SPARE = 5  # stars beyond the fits' terms; with fewer, the catalog's true errors cannot be judged
LEAST_ERROR = 5e-4  # no star's flux and catalog magnitude agree better, whatever errors they state


@dataclass(frozen=True)
class CatalogRows:
    """Each array has a row per star. Fluxes are in any one unit."""

    star: Array  # its number in the one list
    log_flux: Array
    color: Array  # from the stars' mean; 0 where there are no colours
    weight: Array

    @classmethod
    def of(cls, views: Sequence[View], measured: Measurements, catalog: StarCatalog | None) -> "CatalogRows":
        """Without blunders, and with the scatter that the stars show beyond their stated errors."""
        judged = [_judged(*one, catalog) for one in zip(views, measured.stars, strict=True) if catalog]
        rows = np.concatenate([np.zeros((7, 0)), *judged], axis=1)
        rows = rows[:, np.unique(rows[0], return_index=True)[1]]
        rows = rows[:, np.isin(rows[0], measured.star)]
        star, log_flux, color, stated, measuring, residual, freedom = rows
        if (spare := freedom.sum()) < FEWEST_SPARE:
            return cls(np.zeros(0, int), *np.zeros((3, 0)))
        scatter = excess_scatter(residual, stated + measuring, freedom=freedom)
        # The variance of Student's t, since the scatter is itself measured.
        variance = (stated + scatter**2) * spare / (spare - 2) + LEAST_ERROR**2
        return cls(star.astype(int), log_flux, color - color.mean(), 1 / variance)

    def widened(self, log_flux: Array) -> "CatalogRows | None":
        """With the further scatter that a solution's ln F (all stars) leaves; None if there is little.

        A trend over the sky that no effect can follow would else be taken for evidence of some effect.
        """
        if not len(self.star):
            return None
        miss, variance = log_flux[self.star] - self.log_flux, 1 / self.weight
        slope = self.weight @ (miss * self.color) / (self.weight @ self.color**2 + TINY)
        scatter = excess_scatter(miss - slope * self.color, variance)
        return replace(self, weight=1 / (variance + scatter**2)) if scatter**2 > variance.min() else None


def _judged(view: View, stars: Array, catalog: StarCatalog) -> Array:
    """(7, stars), as unpacked above, for those that agree with a smooth trend over the patch."""
    band, ratios = view.band, view.band.ratios
    magnitude, error, listed = catalog_magnitudes(band, catalog)
    color = band.color if np.isfinite(band.color).any() else np.zeros(len(stars))
    listed &= np.isfinite(color) & (view.star_weight > 0)
    if listed.sum() < 2 + color[listed].any():
        return np.zeros((7, 0))
    design = field_terms(band.series.astrometry.position[listed], STARS_PER_TERM)
    design = np.c_[design, color[listed]] if color[listed].any() else design
    log_flux, stated = -magnitude[listed] / MAG_PER_FRACTION, (error[listed] / MAG_PER_FRACTION) ** 2
    measuring = (ratios.flux_error / ratios.flux)[listed] ** 2
    fit = robust_fit(design, np.log(ratios.flux[listed]) - log_flux, np.sqrt(stated + measuring))
    freedom = np.full(listed.sum(), 1 - design.shape[1] / fit.used.sum())
    rows = np.array([stars[listed], log_flux, color[listed], stated, measuring, fit.residual, freedom])
    return rows[:, fit.used & (freedom > 0)]

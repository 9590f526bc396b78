"""Effects on size and on pixels, fitted to how much wider each star is than its frame's PSF.

    growth_ij = Σ_k θ_k pattern_kij + s_i × monomials of star j's position

A frame's PSF was fitted to stars of all colours and fluxes, and its own terms s_i put it back to a source on
which no effect acts. An effect on pixels enters by the growth that it gives to each star.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from scenephot._core.effect import Effect, Sightings
from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import TINY, Array, masked_median, monomials, robust_sigma
from scenephot._stages.effects.growth import FLUX_LOSS, GROWTH, PEAK, VARIANCE
from scenephot._stages.effects.joint_fit import JointFit, Patterns
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.ratios import FIELD_REACH
from scenephot._stages.series.shrinkage import ABSENT, Family, fit_shrunk, likely_sizes

FAMILIES = (Family(slice(1, 3), 0.002), Family(slice(3, 6), 0.001))
MEAN_SIZE = 0.1  # a frame's PSF is never so far off; this only keeps a frame with no star from being singular
LEAST_GROWTH_ERROR = 0.001  # no PSF model holds a bright star's size better
NOISIEST = 0.03  # sizes with larger errors are biased by their noise, and add nothing
OUTLIER = 4.5  # σ, of one measurement or of a star's mean: a cosmic ray, a double star or a compact galaxy
ROUNDS = 3


class LastingMisfit(Effect):
    """What the PSF model misses of the size on every frame alike. It would pass for any true effect."""

    name: ClassVar[str] = "psf_size_shared_over_field"
    changes: ClassVar[Literal["size"]] = "size"

    def patterns(self, seen: Sightings) -> Array:
        return monomials(np.clip(2 * seen.pixel / seen.extent - 1, -FIELD_REACH, FIELD_REACH), 2).T[1:]


@dataclass(frozen=True)
class StarSizes:
    """What the stars' sizes say of some frames, beyond the effects.

    Attributes
    ----------
    coefficients : (frames, 6)
        s_i; all 0 for a camera that has no effect in use.
    flux_loss : (frames,)
        The share of its flux that a source loses to the fit, per share that it is wider than the PSF.
    left, weight : (frames, stars)
        The growth that the model leaves, and its weight, which is 0 where it is unknown.
    """

    coefficients: Array
    flux_loss: Array
    left: Array
    weight: Array

    @classmethod
    def unknown(cls, frames: int, stars: int) -> "StarSizes":
        return cls(np.zeros((frames, 6)), np.zeros(frames), *np.zeros((2, frames, stars)))


def fit_sizes(
    camera: int, own: Array, table: Array, patterns: Sequence[tuple[Effect, Patterns]], points: Array
) -> tuple[list[FittedEffect], StarSizes]:
    """One camera's effects and its frames' own terms.

    Parameters
    ----------
    camera : int
    own : (frames of the series,) bool
        True for the camera's frames.
    table : (quantities, frames, stars)
        What `measure_growth` gave on those.
    patterns : sequence
        Each effect, with the growth that a unit of its parameters gives.
    points : (stars, 2)
        From −1 to 1 over the reference frame.
    """
    measured = np.isfinite(table).all(axis=0) & (table[VARIANCE] < NOISIEST**2) & (table[VARIANCE] > 0)
    joint, table = JointFit.of(camera, own, patterns, measured[..., None]), np.where(measured, table, 0)
    variance = np.where(joint.known, table[VARIANCE] + LEAST_GROWTH_ERROR**2, np.inf)
    fit = _Fit(joint, table[GROWTH], variance, monomials(points, 2))
    for _ in range(ROUNDS if joint.known.any() else 0):
        fit.refine()
    by_peak = fit.weight * table[PEAK]
    per_peak = np.einsum("fs,fsk->k", by_peak, joint.design[:, :, 0]) / (np.sum(by_peak * table[PEAK]) + TINY)
    on_pixels = {effect.name: per_peak[own] for effect, own in joint.effects if effect.changes == "pixels"}
    fitted = [replace(one, growth_per_peak=on_pixels.get(one.effect.name)) for one in fit.effects()]
    left, coefficients = fit.residual(joint.model(fitted, in_use=True))
    if not any(one.applied for one in fitted):
        coefficients = np.zeros_like(coefficients)
    flux_loss = np.sum(fit.weight * table[FLUX_LOSS]) / (fit.weight.sum() + TINY)
    return fitted, StarSizes(coefficients, np.full(len(left), flux_loss), left, fit.weight)


class _Fit:
    """The effects' fit, with the priors of the frames' own terms, the stars' own scatter and the outliers."""

    def __init__(self, joint: JointFit, growth: Array, variance: Array, terms: Array) -> None:
        self.joint, self.growth, self.variance, self.terms = joint, growth, variance, terms
        self.sizes = np.r_[MEAN_SIZE, np.full(terms.shape[1] - 1, ABSENT)]
        self.star_scatter = 0.0  # by which a star's size is its own, on all frames alike
        left = growth - masked_median(growth, joint.known, axis=1)[:, None]
        allowed = variance + (robust_sigma(left[joint.known]) ** 2 if joint.known.any() else 0.0)
        self.weight = np.where(left**2 < OUTLIER**2 * allowed, 1 / allowed, 0)

    def effects(self) -> list[FittedEffect]:
        weight = self.weight / (1 + self.weight.sum(axis=0) * self.star_scatter**2)
        return self.joint.fit(self.growth[..., None], weight, self._without_own_terms)

    def residual(self, model: Array) -> tuple[Array, Array]:
        """What the effects' `model` and then each frame's own terms leave, and those terms."""
        rest = self.growth - model[..., 0]
        own = fit_shrunk(rest, self.weight, self.terms, self.sizes).coefficients
        return rest - own @ self.terms.T, own

    def refine(self) -> None:
        known, model = self.joint.known, self.joint.model(self.effects(), in_use=False)
        self.sizes = likely_sizes(self.growth - model[..., 0], self.weight, self.terms, self.sizes, FAMILIES)
        left, seen = self.residual(model)[0], known.any(axis=0)
        mean = masked_median(left, known, axis=0)
        mean_variance = 1 / (np.sum(1 / self.variance, axis=0) + TINY)
        precise = seen & (mean_variance <= np.median(mean_variance[seen]))
        about_median = mean[precise] - np.median(mean[precise])
        self.star_scatter = excess_scatter(about_median, mean_variance[precise], robust=True)
        pull = (left - mean) / np.sqrt(self.variance)
        spread = max(robust_sigma(pull[known]), 1)
        allowed = spread**2 * mean_variance + self.star_scatter**2 + LEAST_GROWTH_ERROR**2
        kept = (np.abs(pull) < OUTLIER * spread) & (mean**2 < OUTLIER**2 * allowed)
        self.weight = np.where(kept, 1 / (spread**2 * self.variance + self.star_scatter**2), 0)

    def _without_own_terms(self, values: Array, weight: Array) -> Array:
        own = [
            fit_shrunk(one, weight, self.terms, self.sizes).coefficients for one in np.moveaxis(values, -1, 0)
        ]
        return np.asarray(values - self.terms @ np.stack(own, axis=-1))

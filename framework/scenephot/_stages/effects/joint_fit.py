"""Effects fitted together to one quantity of one camera's stars, and kept as far as the stars show them.

    y_ij = Σ_k θ_k pattern_kij + what each frame and each star has of its own

Beforehand, an effect is far likelier to be absent than present. Its parameters are scaled by the chance that
it is present once the stars are seen, which rises smoothly from 0 to 1 as they go from 3σ to 5σ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from scenephot._core.effect import Effect, Sightings
from scenephot._core.errors import PluginError, ScenephotError, Unusable
from scenephot._core.numerics import TINY, Array
from scenephot._stages.series.fitted_effect import FittedEffect, patterns_of
from scenephot._stages.series.regression import FEWEST_FOR_SLOPE, slopes

EVEN_CHANCE_SIGMA = 4.0  # at which an effect is as likely to be present as absent; 1 in 16,000 by noise
LEAST_CHANCE = 0.05  # under it an effect is left out, which spares most runs all work on it
LEAST_DISTINCT = 0.02  # rms share of a pattern that must remain once frames and stars have taken theirs

Patterns = Array | ScenephotError
"""(frames, stars, axes, parameters), or why there are none. A position has 2 axes, and all else has 1."""
Projection = Callable[[Array, Array], Array]
"""Takes values (frames, stars, k) and their weights, and removes what frames and stars have of their own."""


def star_patterns(effect: Effect, seen: Sightings, frames: int) -> Patterns:
    """From the sightings of the same stars on each of so many frames."""
    try:
        patterns = patterns_of(effect, seen)
    except (Unusable, PluginError) as error:
        return error
    return patterns.reshape(frames, len(seen.flux) // frames, -1, patterns.shape[-1])


@dataclass(frozen=True)
class JointFit:
    """The effects that can be fitted to one camera's stars, and their patterns side by side."""

    camera: int
    own: Array  # (frames of the series,) True for the camera's
    effects: list[tuple[Effect, slice]]  # each with its columns of `design`
    design: Array  # (frames, stars, axes, parameters); 0 where unknown
    known: Array  # (frames, stars) where every pattern is
    unfitted: list[FittedEffect]

    @classmethod
    def of(
        cls, camera: int, own: Array, patterns: Sequence[tuple[Effect, Patterns]], measured: Array
    ) -> "JointFit":
        """`measured` (frames, stars, axes) is True where the quantity is."""
        known: Array = np.asarray(measured.all(axis=2))
        design, effects, unfitted = np.zeros((*measured.shape, 0)), [], []
        for effect, one in patterns:
            if not isinstance(one, ScenephotError):
                finite = known & np.isfinite(one).all(axis=(2, 3))
                if np.count_nonzero(finite.any(axis=0)) >= FEWEST_FOR_SLOPE:
                    effects.append((effect, slice(design.shape[-1], design.shape[-1] + one.shape[-1])))
                    design, known = np.concatenate([design, np.nan_to_num(one)], axis=-1), finite
                    continue
                one = Unusable(f"it could be measured on fewer than {FEWEST_FOR_SLOPE} stars")
            unfitted.append(FittedEffect.unfitted(effect, camera, one))
        return cls(camera, own, effects, design, known, unfitted)

    def fit(self, values: Array, weight: Array, projected: Projection) -> list[FittedEffect]:
        """Every effect, from the values (frames, stars, axes) and their weights (frames, stars)."""
        weight, (stars, axes) = np.asarray(weight * self.known), self.design.shape[1:3]
        if not self.effects:
            return self.unfitted
        columns = np.concatenate([self.design, np.nan_to_num(values)[..., None]], axis=-1)
        left = projected(columns.reshape(*weight.shape, -1), weight).reshape(columns.shape)
        whole, distinct = (np.einsum("fs,fsak->k", weight, one**2) for one in (columns, left))
        is_distinct = (distinct > LEAST_DISTINCT**2 * whole)[:-1]
        priors = np.concatenate([np.full(own.stop - own.start, one.prior) for one, own in self.effects])
        rows = left.swapaxes(1, 2).reshape(-1, stars, self.design.shape[-1] + 1)
        weights = np.repeat(weight, axes, axis=0)
        value, covariance = slopes(rows[..., :-1] * is_distinct, rows[..., -1], weights, priors)
        of_stars = np.zeros((len(self.own), len(value)))
        of_stars[self.own] = np.einsum("fs,fsk->fk", weight, self.design[:, :, 0])
        of_stars[self.own] /= weight.sum(axis=1)[:, None] + TINY
        alike = Unusable("the stars cannot tell it from what each frame and each star has of its own")
        return self.unfitted + [
            self._weighed(effect, value[own], covariance[own, own], of_stars[:, own])
            if is_distinct[own].all()
            else FittedEffect.unfitted(effect, self.camera, alike)
            for effect, own in self.effects
        ]

    def model(self, fitted: Sequence[FittedEffect], *, in_use: bool) -> Array:
        """(frames, stars, axes) for the parameters that are in use, or else for all that were fitted."""
        parameters, by_name = np.zeros(self.design.shape[-1]), {one.effect.name: one for one in fitted}
        for effect, own in self.effects:
            one = by_name[effect.name]
            parameters[own] = one.in_use if in_use else np.nan_to_num(one.value)
        return np.asarray(self.design @ parameters)

    def _weighed(self, effect: Effect, value: Array, covariance: Array, of_stars: Array) -> FittedEffect:
        error = np.sqrt(covariance.diagonal())
        pull = value / error
        chi2 = pull @ np.linalg.pinv(covariance / np.outer(error, error), hermitian=True) @ pull
        even = special.chdtri(len(value), 2 * special.ndtr(-EVEN_CHANCE_SIGMA))
        chance = float(special.expit((chi2 - even) / 2) if effect.use == "auto" else effect.use)
        if chance < LEAST_CHANCE:
            reason = "the stars do not show it" if effect.use else "the config turns it off"
            return FittedEffect(effect, self.camera, value, error, reason)
        return FittedEffect(
            effect,
            self.camera,
            value,
            error,
            in_use=chance * value,
            covariance=chance * covariance + chance * (1 - chance) * np.outer(value, value),
            of_stars=of_stars,
        )

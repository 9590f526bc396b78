"""The effects on flux: their patterns on one camera's stars, and how large the stars show each to be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenephot._core.effect import Effect
from scenephot._core.errors import PluginError, ScenephotError, Unusable
from scenephot._core.numerics import Array
from scenephot._stages.effects.joint_fit import LEAST_CHANCE
from scenephot._stages.series.fitted_effect import patterns_of
from scenephot._stages.series.shrinkage import SIZES, size_likelihood, size_prior
from scenephot._stages.survey.measurements import View

SIGHTINGS_AT_ONCE = 20_000  # a plugin's patterns are dense, and may have a column for each chip and period
LARGEST_USUAL = 0.03  # the rms that is expected of an effect which states no narrower prior
RARE = 6.0  # ln of the odds against an effect with no prior; it takes about 4σ to overturn them
NEGLIGIBLE = 2e-4  # an effect whose rms the stars hold under this is left out
SIZE_ROUNDS = 2  # each effect's size is judged again once the others' are known


@dataclass(frozen=True)
class Patterns:
    """Those of the effects that apply, side by side.

    Attributes
    ----------
    columns : list of (Effect, slice)
    by_view : list of sparse (frames × stars, k)
        For the view's frames, and all the stars of `Series.with_target_stars`. What is unknown is 0.
    unfitted : list of (Effect, error)
    """

    columns: list[tuple[Effect, slice]]
    by_view: list[sparse.csr_array]
    unfitted: list[tuple[Effect, ScenephotError]]

    @classmethod
    def of(cls, effects: Sequence[Effect], views: Sequence[View]) -> "Patterns":
        columns, unfitted, count = [], list[tuple[Effect, ScenephotError]](), 0
        blocks = [[sparse.csr_array((_sightings(view), 0))] for view in views]
        for effect in effects:
            try:
                own = _patterns(effect, views)
            except (Unusable, PluginError) as error:
                unfitted.append((effect, error))
                continue
            columns.append((effect, slice(count, count := count + own[0].shape[1])))
            for block, one in zip(blocks, own, strict=True):
                block.append(one)
        return cls(columns, [sparse.hstack(block, "csr") for block in blocks], unfitted)

    def widths(self, normal: Array, right: Array, rows: sparse.csr_array) -> Array:
        """(k,) the σ of each parameter's prior, from their normal equations; 0 for an effect that is absent.

        A width is the rms over what the stars leave of the effect's sizes, and of its absence. So it stays
        wide where they cannot tell, unless the effect states no usual size and is taken to be rare.
        """
        mean_square, widths = (rows**2).mean(axis=0), np.zeros(len(right))
        for effect, own in self.columns * SIZE_ROUNDS:
            if not (rms := np.sqrt(mean_square[own].sum())):
                continue
            likelihood = size_likelihood(normal[None], right[None], widths, own, SIZES / rms)
            present = likelihood + size_prior(min(effect.prior * rms, LARGEST_USUAL))
            chance = np.exp(present - np.logaddexp.reduce(np.r_[present, _odds_against(effect)]))
            size = np.sqrt(chance @ SIZES**2)
            needed = effect.use is True or (size > NEGLIGIBLE and chance.sum() > LEAST_CHANCE)
            widths[own] = size / rms if needed else 0.0
        return widths


def _odds_against(effect: Effect) -> float:
    """ln of the odds that the camera lacks the effect, before any star is seen."""
    if effect.use is True:
        return -np.inf
    return 0.0 if np.isfinite(effect.prior) else RARE


def _sightings(view: View) -> int:
    return len(view.frames) * len(view.band.series.with_target_stars.color)


def _patterns(effect: Effect, views: Sequence[View]) -> list[sparse.csr_array]:
    """For each view. Raises `Unusable` or `PluginError`."""
    if not effect.use:
        raise Unusable("the config turns it off")
    by_view = []
    for view in views:
        stars, conditions = view.band.series.with_target_stars, view.band.conditions
        batches = np.array_split(
            view.frames, min(1 + _sightings(view) // SIGHTINGS_AT_ONCE, len(view.frames))
        )
        by_view.append(
            [
                sparse.csr_array(np.nan_to_num(patterns_of(effect, conditions.of_stars(some, stars))))
                for some in batches
            ]
        )
    if len({batch.shape[1] for batches in by_view for batch in batches}) > 1:
        raise PluginError(f"effect plugin '{effect.name}' gave one camera different numbers of patterns")
    return [sparse.vstack(batches, "csr") for batches in by_view]

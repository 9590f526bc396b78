"""Targets that are themselves field stars, as comparison stars for one another.

A user who lists a field's best stars as targets would otherwise leave only the worst to tie the frames. No
target helps to set its own scale, which would take some of its noise and its variability away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.numerics import Array
from scenephot._stages.series.flux_scale import RatioField, Ratios
from scenephot._stages.series.ratios import LEVEL

MOST_FOLDS = 8  # sets of targets that are left out in turn; more would add time, and few stars to each fit


@dataclass(frozen=True)
class HeldOutRatios:
    """The ratios between frames for some of these targets, fitted to the field stars and the other ones.

    Attributes
    ----------
    position : (targets, 2)
        Of those that were left out, in reference pixels.
    field : RatioField
    """

    position: Array
    field: RatioField


def held_out_ratios(
    stars: Ratios, position: Array, fit: Callable[[Array], Ratios]
) -> tuple[HeldOutRatios, ...]:
    """On the flux scale of the field `stars`, for targets at `position` (targets, 2), brightest first.

    `fit` takes the indices of some targets, and fits the field stars followed by those.
    """
    fold, scales = np.arange(len(position)) % MOST_FOLDS, []
    for one in np.unique(fold):
        ratios = fit(np.flatnonzero(fold != one))
        change = ratios.flux[: len(stars.flux)] / stars.flux
        common = (change > 0) & (stars.flux > 0)
        if common.any():
            weight = (stars.flux / stars.flux_error)[common] ** 2
            coefficients = ratios.field.coefficients.copy()
            coefficients[:, LEVEL] += np.average(np.log(change[common]), weights=weight)
            scales.append(
                HeldOutRatios(position[fold == one], replace(ratios.field, coefficients=coefficients))
            )
    return tuple(scales)

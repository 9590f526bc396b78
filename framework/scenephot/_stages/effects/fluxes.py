"""Effects on flux, fitted to what the photometric ratios leave of the stars' fluxes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scenephot._core.effect import Effect
from scenephot._core.numerics import Array
from scenephot._stages.effects.conditions import Conditions
from scenephot._stages.effects.joint_fit import JointFit, star_patterns
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.regression import without_means
from scenephot._stages.series.series import Series


def fit_flux_effects(
    conditions: Conditions, effects: Sequence[Effect], stars: Series, residual: Array, weight: Array
) -> tuple[list[FittedEffect], Array]:
    """Each camera's effects on flux, and the factor (frames, stars) by which those in use change the stars.

    `residual` and `weight` are (frames, stars): each flux over what the ratios predict, less 1.
    """
    projected = partial(without_means, points=stars.scaled(stars.astrometry.position))
    fitted, change = list[FittedEffect](), np.zeros(residual.shape)
    effects = [effect for effect in effects if effect.changes == "flux"]
    for camera in range(len(stars.cameras)) if effects else ():
        own = stars.camera == camera
        seen = conditions.of_stars(np.flatnonzero(own), stars)
        patterns = [(effect, star_patterns(effect, seen, own.sum())) for effect in effects]
        fit = JointFit.of(camera, own, patterns, weight[own, :, None] > 0)
        found = fit.fit(residual[own, :, None], weight[own], projected)
        change[own] = fit.model(found, in_use=True)[..., 0]
        fitted += found
    return fitted, np.exp(change)

"""Effects on position, fitted to what the astrometry leaves of the stars' places."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from scenephot._core.effect import Effect
from scenephot._stages.effects.conditions import Conditions
from scenephot._stages.effects.joint_fit import JointFit, star_patterns
from scenephot._stages.series.alignment import Aligner
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.regression import without_means
from scenephot._stages.series.series import Series

MOST_ROUNDS = 5  # each takes up what the last left in false proper motions and rejected points


def with_position_effects(series: Series, aligner: Aligner, effects: Sequence[Effect]) -> Series:
    """The series with each camera's effects on position, and its astrometry free of those in use."""
    fits = _joint_fits(series, effects)
    by_camera = _fitted(series, fits)
    for _ in range(MOST_ROUNDS if any(one.applied for one in chain(*by_camera)) else 0):
        shift = np.zeros(series.astrometry.shift.shape)
        for fit, own in zip(fits, by_camera, strict=True):
            shift[fit.own] = fit.model(own, in_use=True)
        series = aligner.without_shift(series, shift)
        again = _fitted(series, fits)
        pairs = zip(chain(*by_camera), chain(*again), strict=True)
        if not any(np.any(np.abs(new.in_use - old.in_use) > new.error) for old, new in pairs):
            break
        by_camera = again
    return replace(series, effects=tuple(chain(*by_camera)))


def _fitted(series: Series, fits: list[JointFit]) -> list[list[FittedEffect]]:
    astrometry = series.astrometry
    projected = partial(without_means, points=series.scaled(astrometry.position))
    seen, weight = astrometry.residual + astrometry.shift, astrometry.weight
    return [fit.fit(seen[fit.own], weight[fit.own], projected) for fit in fits]


def _joint_fits(series: Series, effects: Sequence[Effect]) -> list[JointFit]:
    """One for each camera, with the patterns in the reference frame's pixels."""
    conditions, fits = Conditions.of(series), []
    for camera in range(len(series.cameras)):
        own = series.camera == camera
        seen, to_reference = (
            conditions.of_stars(np.flatnonzero(own), series),
            np.linalg.inv(series.linear_maps[own]),
        )
        patterns = [
            (one, star_patterns(one, seen, own.sum())) for one in effects if one.changes == "position"
        ]
        fit = JointFit.of(camera, own, patterns, np.isfinite(series.astrometry.residual[own]))
        fits.append(replace(fit, design=np.einsum("fsak,fab->fsbk", fit.design, to_reference)))
    return fits

"""The step that fits the PSFs of a starless series in its scenes, with each frame's place and scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.fitted_psf import UNKNOWNS, Equations, SceneFrames, measure_psf
from scenephot._stages.scene.shifts import Landmark, ShiftJob, choose_landmarks
from scenephot._stages.series.series import Series

MOST_ROUNDS = 15
SETTLED, UNSETTLED = 0.3, 1.0  # of each unknown's error: a step that ends the fit, and one too long to end on
# By how many FWHMs a frame may be misplaced in the first rounds, lest what shows that be rejected.
FIRST_DOUBTS = (0.1, 0.03)
MOST_OBJECTS = 5  # besides the targets
APART = 2.0  # stamp radii between two objects, so that no pixel counts twice


def fit_psfs(context: Context, series: Series, targets: Sequence[Target], radius: float) -> Series:
    """From the targets with their hosts, and from the stars and galaxies about them. Raises `Unusable`."""
    frames, model = SceneFrames.guessed(series), context.components.psf
    objects = _objects(series, targets, radius)

    def equations(objects: list[tuple[Landmark, bool]], doubt: float = 0.0) -> list[Equations | str]:
        present = frames.applied_to(series, model, doubt * float(np.median(series.fwhm)))
        return _equations(Photometer(context, present, Stamping(radius, {}, present.ratio)), objects)

    for round_ in range(MOST_ROUNDS):
        if round_ == len(FIRST_DOUBTS) and (others := [one for one, _ in objects if not one.target]):
            points = [(replace(one, on=np.ones_like(one.on)), False) for one in others]
            is_star = [not isinstance(one, str) and frames.shows_a_star(one) for one in equations(points)]
            first = len(objects) - len(others)
            for index in np.flatnonzero(is_star):
                objects[first + index] = points[index]
        found = equations(objects, FIRST_DOUBTS[round_] if round_ < len(FIRST_DOUBTS) else 0.0)
        if not (usable := [one for one in found if not isinstance(one, str)]):
            raise Unusable(str(found[0]))
        before, frames = frames, frames.refitted(usable)
        if round_ >= len(FIRST_DOUBTS) and frames.distance_from(before) < SETTLED:
            break
    else:
        if frames.distance_from(before) > UNSETTLED:
            context.warnings.append(
                f"band {series.band}: the fit of the PSFs had not settled after {MOST_ROUNDS} rounds, so the "
                "fluxes may be off by more than their errors"
            )
    return frames.applied_to(series, model)


def _objects(series: Series, targets: Sequence[Target], radius: float) -> list[tuple[Landmark, bool]]:
    """The targets and then the other objects, each with whether it has a host."""
    places = series.tie.to_pixel(np.array([(target.ra, target.dec) for target in targets]))
    own = [Landmark(at, series.is_on(target), target) for at, target in zip(places, targets, strict=True)]
    others = [one for one in choose_landmarks(series, targets, radius) if not one.target][:MOST_OBJECTS]
    chosen: list[Landmark] = []
    for landmark in own + others:
        if all(np.hypot(*(landmark.position - one.position)) > APART * radius for one in chosen):
            chosen.append(landmark)
    return [(one, one.target is None or one.target.host == "fit") for one in chosen]


def _equations(photometer: Photometer, objects: list[tuple[Landmark, bool]]) -> list[Equations | str]:
    """`measure_psf` of each object, for all of the series' frames."""
    series, stamping = photometer.series, photometer.stamping
    frames, what = np.arange(len(series.exposures)), f"the PSFs in {series.band}"
    positions = np.array([landmark.position for landmark, _ in objects])
    with photometer.cut(frames, lambda _: positions, np.zeros(len(objects), bool), what) as store:
        band = Band.unmeasured(series, stamping, store.failures, series.ratio / stamping.scale)
        jobs = [(ShiftJob.of(band, landmark, store.frames), hosted) for landmark, hosted in objects]
        outcomes = photometer.fit(store, measure_psf, jobs, what)
    spread = np.kron(np.eye(len(frames))[:, store.frames], np.eye(UNKNOWNS))
    return [
        one if isinstance(one, str) else (spread @ one[0] @ spread.T, spread @ one[1]) for one in outcomes
    ]

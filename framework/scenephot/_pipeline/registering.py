"""The step that registers a starless series on the objects that its frames share."""

from collections.abc import Sequence

import numpy as np

from scenephot._inputs.target import Target
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.psf_colors import with_psf_colors
from scenephot._stages.scene.shifts import Landmark, ShiftJob, choose_landmarks, measure_shifts
from scenephot._stages.series.pointing import Shifts
from scenephot._stages.series.series import Series
from scenephot._stages.series.starless import with_pointing

MOST_ROUNDS = 8  # of Gauss-Newton's method; two or three do as a rule
FIRST_DOUBT = 0.25  # of the FWHM: how far a frame may be from its place before the first round
SETTLED, SETTLED_SIGMA = 0.02, 1.0  # of the FWHM, and of its own error: a step under either is the last


def register_on_objects(context: Context, series: Series, targets: Sequence[Target], radius: float) -> Series:
    """The series with each header's WCS corrected. It is left as it is if its frames share no object."""
    landmarks, pointing = choose_landmarks(series, targets, radius), series.pointing
    if not (landmarks and pointing):
        return series
    step = FIRST_DOUBT * series.fwhm
    for _ in range(MOST_ROUNDS):
        present = with_pointing(series, pointing, float(np.sqrt(np.mean(step**2))))
        if not (
            shifts := _shifts(Photometer(context, present, Stamping(radius, {}, series.ratio)), landmarks)
        ):
            break
        before, pointing = pointing, pointing.refitted(shifts)
        step = np.hypot(*(pointing.errors - before.errors)[:, :2].T)
        if (step < np.maximum(SETTLED * series.fwhm, SETTLED_SIGMA * pointing.remainder)).all():
            break
    return with_pointing(series, pointing)


def _shifts(photometer: Photometer, landmarks: Sequence[Landmark]) -> list[Shifts]:
    """Of the landmarks that can be fitted."""
    series, stamping = photometer.series, photometer.stamping
    frames, what = np.arange(len(series.exposures)), f"galaxies in {series.band}"
    positions = np.array([one.position for one in landmarks])
    with photometer.cut(frames, lambda _: positions, np.zeros(len(landmarks), bool), what) as store:
        band = Band.unmeasured(series, stamping, store.failures, series.ratio / stamping.scale)
        targets = [one.target for one in landmarks if one.target]
        band = with_psf_colors(band, photometer.context.components.psf, targets)
        jobs = [ShiftJob.of(band, landmark, store.frames) for landmark in landmarks]
        return [one for one in photometer.fit(store, measure_shifts, jobs, what) if not isinstance(one, str)]

"""Registering frames that have no stars, on the galaxies and hosts that they share.

A galaxy's centroid is no use at the hundredth of a pixel that is needed: it moves with a lopsided PSF as the
telescope rolls, with the pixel grid, and with a supernova on it. So each object is fitted as a scene, and
what its residuals show on each frame is read as a shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.targets import scene_of
from scenephot._stages.series.linking import match_radius
from scenephot._stages.series.matching import nearest_pairs
from scenephot._stages.series.pointing import Shifts
from scenephot._stages.series.series import Series
from scenephot._stages.series.starless import richest_frame

MOST_LANDMARKS = 12  # the best so many place a frame nearly as well as all would
NEAR = 500.0  # pixels from a target; farther off, the errors of a header's distortion are no longer its own
STEADY = 0.05  # in ln flux: the scatter that the pixel grid and the roll give a galaxy's first flux
MODEL_ERROR = 0.005  # of √(pixel × peak), so that no one bright object outweighs all the others
CLEARANCE = 1.5  # stamp radii; a target this near an object changes the light on its stamp


@dataclass(frozen=True)
class Landmark:
    """An object on which frames are registered: a galaxy, a star, or a target with its host."""

    position: Array  # (2,) in reference pixels
    on: Array  # (frames,) where a point source on it has a free flux
    target: Target | None


@dataclass(frozen=True)
class ShiftJob:
    """What goes with a landmark's stamps."""

    position: Array
    frames: Array
    response: Response
    camera: Array
    on: Array
    is_target: bool

    @classmethod
    def of(cls, band: Band, landmark: Landmark, frames: Array) -> "ShiftJob":
        color = band.color_of(landmark.target)[frames] if landmark.target else np.nan
        return cls(
            position=landmark.position,
            frames=frames,
            response=band.response(landmark.position, color, None, frames),
            camera=band.series.camera[frames],
            on=landmark.on[frames],
            is_target=landmark.target is not None,
        )


def choose_landmarks(series: Series, targets: Sequence[Target], radius: float) -> list[Landmark]:
    """The objects whose places are best measured, and nearest the targets. `radius` is that of a stamp."""
    richest = richest_frame(series.exposures)
    objects = series.exposures[richest].reduction.objects
    objects = objects[objects.whole]
    positions = series.astrometry.mappings[richest].invert(objects.position)
    of_targets = series.tie.to_pixel(np.array([(target.ra, target.dec) for target in targets]))
    distance = np.linalg.norm(positions[:, None] - of_targets, axis=2)
    merit = objects.snr / objects.size / np.hypot(1, distance.min(axis=1) / NEAR)
    is_listed = distance.min(axis=1) < CLEARANCE * radius
    merit /= np.where(is_listed, 1, 1 + (_flux_scatter(series, positions) / STEADY) ** 2)
    # A solver is never asked for no flux at all, so a galaxy is given one on a single frame.
    once, landmarks = np.arange(len(series.exposures)) == richest, list[Landmark]()
    for index in np.argsort(-merit, kind="stable"):
        match np.flatnonzero(distance[index] < CLEARANCE * radius).tolist():
            case []:
                landmark = Landmark(positions[index], once, None)
            case [only]:
                landmark = Landmark(of_targets[only], series.is_on(targets[only]), targets[only])
            case _:
                continue
        if all(np.hypot(*(landmark.position - other.position)) > radius for other in landmarks):
            landmarks.append(landmark)
        if len(landmarks) == MOST_LANDMARKS:
            break
    return landmarks


def _flux_scatter(series: Series, positions: Array) -> Array:
    """Of ln flux between frames, for the objects at `positions` (n, 2). A variable one would fit ill."""
    logs = np.full((len(series.exposures), len(positions)), np.nan)
    for frame, (exposure, mapping) in enumerate(
        zip(series.exposures, series.astrometry.mappings, strict=True)
    ):
        objects = exposure.reduction.objects
        found, rows = nearest_pairs(mapping.apply(positions), objects.position, match_radius(exposure))
        logs[frame, found] = np.log(objects.flux[rows] / series.ratio[frame])
    return np.asarray(np.nanstd(logs, axis=0))


def measure_shifts(solver: Solver, job: ShiftJob, stamps: Stamps) -> Shifts:
    """What one landmark says of each frame's shift. Raises `Unusable` if it cannot be fitted."""
    scene = scene_of(stamps, job.response, job.camera, job.on)
    # Weights that follow the data would bias a flux, but they favour no direction. A host's own colours would
    # double the work, and change its PSF too evenly to move it.
    weight = pixel_weight(stamps.weight, stamps.data, stamps.gain, misfit=MODEL_ERROR)
    stamps = replace(scene.stamps, weight=weight, psf_by_color=None)
    found = measure(solver, replace(scene, stamps=stamps, fit_position=job.is_target, needs_by_shift=True))
    if found.fit.shift_equations is None:
        raise Unusable(f"solver '{solver.name}' does not measure shifts")
    return Shifts(job.position, job.frames[found.rows], *found.fit.shift_equations)

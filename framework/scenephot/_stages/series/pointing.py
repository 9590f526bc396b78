"""The errors of the headers' WCSs: a shift, a turn and a stretch for each frame, fitted under priors.

A frame's error θ is that of its visit, v, plus a jitter of its own, j. The widths of both priors are those
that make the data likeliest, so a WCS that nothing contradicts stays as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from scenephot._core.fitting import fit_with_priors
from scenephot._core.numerics import Array
from scenephot._inputs.plate import Plate

TERMS = 4  # shifts in x and y, in pixels; then a turn and a stretch, in pixels at `LEVER` from the centre
LEVER = 1000.0  # pixels
SHORTEST_LEVER = 50.0  # pixels; objects that are all nearer the centre cannot show a turn
VISIT_GAP = 0.1  # days: more than an orbit of Hubble's, and less than the time between nights
WIDTH_RATIO = 3.0  # between the widths that are tried for a prior
NARROWEST = np.array([0.01, 0.001, 0.001])  # pixels: of a visit's shift, of its turn, and of a frame's shift
USUAL_STEPS = (3, 2, 2)  # so many times `WIDTH_RATIO` wider, the search for those widths begins
COST_OF_A_STEP = 0.3  # in ln evidence, so that shifts which the data do not show are not fitted to noise
LEAP = 3  # steps
REWEIGHTINGS = 2


@dataclass(frozen=True)
class Shifts:
    """The equations normal @ δ = pull of one object's x and y on each frame, in reference pixels."""

    position: Array  # (2,) on the reference
    frames: Array  # (n,) as indices in the series
    normal: Array  # (2n, 2n)
    pull: Array  # (2n,)


@dataclass(frozen=True)
class _Equations:
    """One object's normal @ columns @ unknowns = pull."""

    columns: Array
    normal: Array
    pull: Array

    def weight(self, unknowns: Array) -> float:
        """Under 1 for an object that moves, or that its model fits ill, and so pulls more than noise."""
        left = self.pull - self.normal @ (self.columns @ unknowns)
        return 1 / max(float(left @ left / self.normal.trace()), 1.0)


@dataclass(frozen=True)
class Pointing:
    """Each frame's θ, and what is left unknown of it.

    Attributes
    ----------
    plate : Plate
        The reference's. θ moves its undistorted pixels, which lie evenly on the sky.
    centre : (2,)
        The reference pixel about which frames are turned and stretched.
    visit : (frames,) int
        Frames with one number share v.
    errors : (frames, 4)
        θ.
    error_covariance : (frames, 4, frames, 4), or None
        Of θ less its mean, since what all frames share moves no flux. None while θ is only a guess.
    steps : (int, int, int)
        The priors' widths are `NARROWEST` × `WIDTH_RATIO` to these powers.
    """

    plate: Plate
    centre: Array
    visit: Array
    errors: Array
    error_covariance: Array | None = None
    steps: tuple[int, ...] = USUAL_STEPS

    @classmethod
    def guessed(cls, plate: Plate, centre: Array, visit: Array, shifts: Array) -> Self:
        """From first shifts (frames, 2)."""
        return cls(plate, centre, visit, np.c_[shifts, np.zeros_like(shifts)])

    def plate_for(self, error: Array) -> Plate:
        """The plate that gives, for a reference pixel, the place on the sky where a header has its light."""
        turn, stretch = error[2:] / LEVER
        change = np.array([[stretch, -turn], [turn, stretch]])
        origin = np.linalg.solve(np.eye(2) + change, self.plate.origin - error[:2] + change @ self.centre)
        return replace(self.plate, origin=origin, matrix=self.plate.matrix @ (np.eye(2) + change))

    def design(self, position: Array) -> Array:
        """(2, 4): the shift, in reference pixels, that a unit of each term gives at one position."""
        moved = [
            self.plate.to_pixel(self.plate_for(unit).to_sky(position[None]))[0] for unit in np.eye(TERMS)
        ]
        return np.asarray((np.array(moved) - position).T)

    def covariance(self, position: Array, frames: Array) -> Array:
        """(2 × frames, 2 × frames) of the shifts that are left at one position, in reference pixels²."""
        assert self.error_covariance is not None
        design = self.design(position)
        covariance = np.einsum(
            "ak,fkgl,bl->fagb", design, self.error_covariance[frames][:, :, frames], design, optimize=True
        )
        return np.asarray(covariance.reshape(2 * len(frames), -1))

    @property
    def is_fitted(self) -> bool:
        return self.error_covariance is not None

    @property
    def remainder(self) -> Array:
        """(frames,) the error of each frame's place at the centre, in reference pixels along each axis."""
        if self.error_covariance is None:
            return np.zeros(len(self.visit))
        return np.asarray(np.sqrt(np.einsum("fkfk->fk", self.error_covariance)[:, :2].mean(axis=1)))

    def refitted(self, objects: Sequence[Shifts]) -> Self:
        """With the shifts that some objects still show, on frames that were cut with the present θ."""
        reach = max(np.hypot(*(one.position - self.centre)) for one in objects)
        unknowns, kinds = self._unknowns(may_turn=reach > SHORTEST_LEVER)
        each = [self._equations(one, unknowns) for one in objects]
        weights, steps = np.ones(len(objects)), self.steps
        for _ in range(REWEIGHTINGS):
            normal = np.tensordot(weights, [one.columns.T @ one.normal @ one.columns for one in each], axes=1)
            right = weights @ [one.columns.T @ one.pull for one in each]
            steps = _likeliest_steps(normal, right, kinds, start=steps)
            values, covariance, _ = fit_with_priors(normal, right[:, None], _widths(steps)[kinds])
            weights = np.array([one.weight(values[:, 0]) for one in each])
        apart = (unknowns - unknowns.mean(axis=0)).reshape(-1, len(kinds))
        covariance = (apart @ covariance @ apart.T).reshape(2 * self.errors.shape)
        return replace(self, errors=unknowns @ values[:, 0], error_covariance=covariance, steps=steps)

    def _unknowns(self, may_turn: bool) -> tuple[Array, Array]:
        """θ (frames, 4, unknowns) from the visits' v and the frames' j, and the kind of each unknown.

        A frame that is alone in its visit needs no j.
        """
        in_visit = np.eye(self.visit.max() + 1)[self.visit]
        own = np.eye(len(self.visit))[:, np.bincount(self.visit)[self.visit] > 1]
        shifts, turns = np.hsplit(np.eye(TERMS), 2)
        parts = [
            np.kron(in_visit, shifts),
            np.kron(in_visit, turns if may_turn else turns[:, :0]),
            np.kron(own, shifts),
        ]
        kinds = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        return np.hstack(parts).reshape(len(self.visit), TERMS, -1), kinds

    def _equations(self, shifts: Shifts, unknowns: Array) -> _Equations:
        """The priors are on the whole error, so an object's equations are put in terms of that."""
        design = self.design(shifts.position)
        present = (self.errors[shifts.frames] @ design.T).ravel()
        columns = (design @ unknowns[shifts.frames]).reshape(len(present), -1)
        return _Equations(columns, shifts.normal, shifts.pull + shifts.normal @ present)


def find_visits(mjd: Array, camera: Array) -> Array:
    """A number from 0 for each frame, in order of time: one camera's frames with no long gap share one."""
    starts = (np.diff(mjd) > VISIT_GAP) | (np.diff(camera) != 0)
    return np.asarray(np.r_[0, np.cumsum(starts)])


def _widths(steps: tuple[int, ...]) -> Array:
    return np.asarray(NARROWEST * WIDTH_RATIO ** np.array(steps))


def _likeliest_steps(normal: Array, right: Array, kinds: Array, start: tuple[int, ...]) -> tuple[int, ...]:
    """Climb the evidence, one kind of prior at a time. A leap escapes from one that is far too narrow."""

    @cache
    def evidence(steps: tuple[int, ...]) -> float:
        likelihood = fit_with_priors(normal, right[:, None], _widths(steps)[kinds])[2]
        return float(likelihood) - COST_OF_A_STEP * sum(steps)

    axes = np.eye(len(start), dtype=int)[np.unique(kinds)]
    moves, steps = np.r_[axes, -axes, LEAP * axes], start
    while True:
        best = max((tuple(np.maximum(steps + move, 0).tolist()) for move in moves), key=evidence)
        if evidence(best) <= evidence(steps):
            return steps
        steps = best

"""The errors of the headers' WCSs: a shift, a turn and a stretch for each frame, fitted under priors.

A frame's error θ is that of its visit, v, plus a jitter of its own, j. The widths of both priors are those
that make the data likeliest, so a WCS that nothing contradicts stays as it is.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from scenephot._core.noise import MEDIAN_CHI2
from scenephot._core.numerics import Array, masked_median
from scenephot._inputs.plate import Plate

TERMS = 4  # shifts in x and y, in pixels; then a turn and a stretch, in pixels at `LEVER` from the centre
LEVER = 1000.0  # pixels
VISIT_GAP = 0.1  # days: more than an orbit of Hubble's, and less than the time between nights
SHIFT_WIDTHS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0)  # pixels, for the prior on a visit's shift
TURN_WIDTHS = (0.0, 0.03, 0.1, 0.3, 1.0)  # and on its turn and its stretch
JITTER_WIDTHS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 3.0)  # and on a frame's own shift
OUTLIER_CHI2 = 9.0  # of one object on one frame; noise gives it once in 90, and the weight falls from there
REWEIGHTINGS = 3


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
    own, shared : (frames, 4, 4)
        The covariance of θ that is a frame's own, and columns for that which its visit shares.
    """

    plate: Plate
    centre: Array
    visit: Array
    errors: Array
    own: Array
    shared: Array

    @classmethod
    def guessed(cls, plate: Plate, centre: Array, visit: Array, shifts: Array) -> Self:
        """From first shifts (frames, 2), with no covariance."""
        none = np.zeros((len(visit), TERMS, TERMS))
        return cls(plate, centre, visit, errors=np.c_[shifts, np.zeros_like(shifts)], own=none, shared=none)

    def plate_for(self, error: Array) -> Plate:
        """The plate that gives, for a reference pixel, the place on the sky where a header has its light."""
        turn, stretch = error[2:] / LEVER
        change = np.array([[stretch, -turn], [turn, stretch]])
        origin = np.linalg.solve(np.eye(2) + change, self.plate.origin - error[:2] + change @ self.centre)
        return replace(self.plate, origin=origin, matrix=self.plate.matrix @ (np.eye(2) + change))

    def design(self, positions: Array) -> Array:
        """(n, 2, 4): the shift, in reference pixels, that a unit of each term gives at positions (n, 2)."""
        moved = [self.plate.to_pixel(self.plate_for(unit).to_sky(positions)) for unit in np.eye(TERMS)]
        return np.asarray(np.stack(moved, axis=-1) - positions[..., None])

    def covariance(self, position: Array, frames: Array) -> Array:
        """(2 × frames, 2 × frames) of the shifts that are left at one position, in reference pixels²."""
        design = self.design(position[None])[0]
        shared, visit = (design @ self.shared[frames]).reshape(-1, TERMS), np.repeat(self.visit[frames], 2)
        own = block_diag(*(design @ self.own[frames] @ design.T))
        return np.asarray(own + np.where(visit[:, None] == visit, shared @ shared.T, 0))

    @property
    def is_fitted(self) -> bool:
        """False while θ is only a guess."""
        return bool(self.own.any())

    @property
    def remainder(self) -> Array:
        """(frames,) the error of each frame's place at the centre, in reference pixels along each axis."""
        variance = self.own + self.shared @ self.shared.swapaxes(1, 2)
        return np.asarray(np.sqrt((variance[:, 0, 0] + variance[:, 1, 1]) / 2))

    def refitted(self, positions: Array, normal: Array, pull: Array) -> Self:
        """With the shifts that some objects still show on frames that were cut with the present θ.

        Parameters
        ----------
        positions : (objects, 2)
            In reference pixels.
        normal, pull : (objects, frames, 2, 2) and (objects, frames, 2)
            The equations normal @ shift = pull of each object's shift on each frame; 0 where it is unseen.
        """
        design, seen = self.design(positions), np.linalg.det(normal) > 0
        shift = (np.linalg.pinv(normal) @ pull[..., None])[..., 0] + self.errors @ design.swapaxes(1, 2)
        weight, fitted = np.ones(seen.shape), self
        for _ in range(REWEIGHTINGS):
            projected = np.einsum("of,oak,ofab->ofkb", weight, design, normal)
            fitted = self._likeliest(
                np.einsum("ofkb,obl->fkl", projected, design), np.einsum("ofkb,ofb->fk", projected, shift)
            )
            # An object that moves, or that its model fits ill, scatters by more than its noise.
            left = shift - fitted.errors @ design.swapaxes(1, 2)
            chi2 = np.einsum("ofa,ofab,ofb->of", left, normal, left)
            typical = np.nan_to_num(masked_median(chi2, seen, axis=1) / MEDIAN_CHI2[2])
            weight = 1 / np.maximum(np.maximum(typical, 1)[:, None], chi2 / OUTLIER_CHI2)
        return fitted

    def _likeliest(self, normal: Array, pull: Array) -> Self:
        """From each frame's equations for θ, (frames, 4, 4) and (frames, 4). Ties go to narrow priors."""
        member = (self.visit == np.unique(self.visit)[:, None]).astype(float)
        best, most = self, -np.inf
        for jitter in JITTER_WIDTHS:
            own, passed, of_frames = _posterior(normal, pull, np.array([jitter, jitter, 0, 0]))
            visit_normal = np.tensordot(member, passed @ normal, axes=1)
            visit_pull = member @ _times(passed, pull)
            for shift, turn in product(SHIFT_WIDTHS, TURN_WIDTHS):
                common, _, of_visits = _posterior(
                    visit_normal, visit_pull, np.array([shift, shift, turn, turn])
                )
                if of_frames + of_visits > most:
                    most, back = of_frames + of_visits, passed.swapaxes(1, 2)
                    errors = _times(own, pull) + _times(back, _times(common, visit_pull)[self.visit])
                    best = replace(self, errors=errors, own=own, shared=back @ _root(common)[self.visit])
        return best


def find_visits(mjd: Array, camera: Array) -> Array:
    """A number from 0 for each frame, in order of time: one camera's frames with no long gap share one."""
    starts = (np.diff(mjd) > VISIT_GAP) | (np.diff(camera) != 0)
    return np.asarray(np.r_[0, np.cumsum(starts)])


def _posterior(normal: Array, pull: Array, widths: Array) -> tuple[Array, Array, float]:
    """Of x in normal @ x = pull, for many such systems, under a Gaussian prior of these widths.

    Returns the covariances; the matrices that turn each system into one for a term that is added to x; and
    the logarithm of the evidence, but for a constant.
    """
    passed = np.linalg.inv(np.eye(TERMS) + normal * widths**2)
    covariance = widths[:, None] ** 2 * passed
    evidence = np.einsum("na,nab,nb->", pull, covariance, pull) + np.log(np.linalg.det(passed)).sum()
    return covariance, passed, float(evidence) / 2


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(variances.clip(0))[:, None])


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])

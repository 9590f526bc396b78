"""From the reference frame's pixels to the sky."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import Array, monomials
from scenephot._inputs.plate import Distortion, Plate
from scenephot._stages.series.matching import nearest_pairs, vote_shift

STARS_NEEDED = (1, 8, 20, 40)  # for each degree: about four a term, so that blunders show
SEARCH_MARGIN = 100  # pixels about the stars within which a header's error may have put a catalog entry
SPAN_SHARE, SPAN_MARGIN = 0.6, 10  # of the stars' extent, and pixels: a correction holds a little beyond them
INVERSION_ROUNDS = 6  # a correction's slope is under a per cent, so each round gains two digits


@dataclass(frozen=True)
class SkyTie:
    """A header's WCS, applied after polynomial corrections."""

    plate: Plate
    corrections: tuple[Distortion, ...] = ()

    def to_sky(self, points: Array) -> Array:
        """(n, 2) ra and dec in degrees."""
        return self.plate.to_sky(points + self._shift(points))

    def to_pixel(self, radec: Array) -> Array:
        points = ideal = self.plate.to_pixel(radec)
        for _ in range(INVERSION_ROUNDS):
            points = ideal - self._shift(points)
        return points

    def _shift(self, points: Array) -> Array:
        return sum((correction(points) for correction in self.corrections), np.zeros_like(points))

    def through(self, points: Array, radec: Array, error: Array) -> "SkyTie":
        """Corrected to take `points` (n, 2), good to `error` (n,) pixels, to `radec`.

        The correction's degree is the one that best predicts held-out stars.
        """
        miss = self.plate.to_pixel(radec) - points - self._shift(points)
        middle, half = (
            (points.max(axis=0) + points.min(axis=0)) / 2,
            SPAN_SHARE * np.ptp(points, axis=0) + SPAN_MARGIN,
        )
        trials = []
        for degree in range(sum(len(points) >= needed for needed in STARS_NEEDED)):
            fits = [robust_fit(monomials((points - middle) / half, degree), axis, error) for axis in miss.T]
            loss = np.mean([np.log1p((fit.held_out / error / 2) ** 2) for fit in fits])
            trials.append((loss, degree, np.column_stack([fit.coefficients for fit in fits])))
        _, degree, coefficients = min(trials, key=lambda trial: trial[0])
        return replace(self, corrections=(*self.corrections, Distortion(middle, half, degree, coefficients)))

    def matched(self, points: Array, error: Array, radec: Array, radius: float) -> tuple["SkyTie", Array]:
        """Tied to sky positions, and each point's row among them, or -1. Both are brightest first."""
        low, high = points.min(axis=0) - SEARCH_MARGIN, points.max(axis=0) + SEARCH_MARGIN
        predicted = self.to_pixel(radec)
        near = np.flatnonzero(np.all((predicted > low) & (predicted < high), axis=1))
        shift = vote_shift(predicted[near], points, float(np.prod(high - low)), radius)
        predicted, tie, row = (
            predicted[near] + (0 if shift is None else shift),
            self,
            np.full(len(points), -1),
        )
        for _ in range(3):
            listed, stars = nearest_pairs(predicted, points, radius)
            if not len(stars):
                break
            tie = self.through(points[stars], radec[near[listed]], error[stars])
            predicted = tie.to_pixel(radec[near])
        row[stars] = near[listed]
        return tie, row

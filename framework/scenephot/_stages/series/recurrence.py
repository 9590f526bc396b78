"""Which of a frame's objects are on the sky, by the evidence of the field's other frames in any band.

One frame takes the narrowest clump of objects for its stars, and where stars are few those may be hot pixels
or cosmic rays. A star recurs at one place on the sky. A defect recurs at one place on the detector, or
nowhere. So a first guess that may be wrong is held against a few comparison frames.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.numerics import FWHM_PER_SIGMA, Array
from scenephot._inputs.frame_info import FrameInfo
from scenephot._stages.frame.clump import select_stars
from scenephot._stages.frame.moments import minor_variance
from scenephot._stages.frame.reduction import FirstGuess
from scenephot._stages.series.linking import LEAST_MATCH_RADIUS, Chart, Linker
from scenephot._stages.series.matching import nearest_pairs

WIDEST_HIT = 1.8  # pixels of FWHM: hot pixels, and cosmic rays across their tracks, are narrower
CONVINCING_CLUMP = 15  # objects of one shape, wider than hits; defects are never so alike
COMPARISON_FRAMES = 8  # spread over the series, so that some have other pointings
SIGHTINGS = 2  # on comparison frames; among many defects, one may be chance


class Sightings:
    """For each object of one frame, on how many comparison frames it could be seen, and was.

    Attributes
    ----------
    possible, seen : (2, objects) int
        The first row counts all comparison frames. The second counts those on which the object's place on
        the sky falls on another part of the detector, where a hot pixel cannot follow it.
    chart : Chart
        Of the objects that are too wide for hot pixels, which would match at the wrong shift.
    """

    def __init__(self, info: FrameInfo, guess: FirstGuess) -> None:
        self.info, self.objects, self.guessed = info, guess.objects, guess.stars
        self.possible: Array = np.zeros((2, len(self.objects)), int)
        self.seen: Array = np.zeros_like(self.possible)
        self._wide = minor_variance(self.objects.moments) > (WIDEST_HIT / FWHM_PER_SIGMA) ** 2

    @cached_property
    def chart(self) -> Chart:
        wide, info = self.objects[self._wide], self.info
        position = wide.position[np.argsort(-wide.snr, kind="stable")]
        return Chart(info.label, info.plate, info.shape, position, LEAST_MATCH_RADIUS)

    @property
    def is_doubtful(self) -> bool:
        """Until its stars are many and wide, or most have been seen on another part of the detector."""
        convincing = np.count_nonzero(self._wide[self.guessed]) >= max(
            CONVINCING_CLUMP, len(self.guessed) / 2
        )
        return bool(not convincing and np.count_nonzero(self.seen[1, self.guessed]) <= len(self.guessed) / 2)

    def add(self, other: "Sightings", seed: Array) -> None:
        """Count a comparison frame, from whose pixels the affine `seed` (3, 2) leads to this frame's."""
        here, radius = self.objects.position, LEAST_MATCH_RADIUS
        predicted = affine(inverse_affine(seed), here)
        inside = np.all((predicted > 0) & (predicted < other.info.shape[::-1]), axis=1)
        moved = (np.hypot(*(predicted - here).T) > 2 * radius) | (other.info.camera != self.info.camera)
        counts, found = (
            np.array([inside, inside & moved]),
            nearest_pairs(predicted, other.objects.position, radius)[0],
        )
        self.possible += counts
        self.seen[:, found] += counts[:, found]

    def better_stars(self) -> Array:
        """Positions (n, 2) of the stars among the objects that recur; none if the first guess stands.

        If the telescope never moved, a hot pixel counts as recurring.
        """
        moved = self.possible[1] > 0
        possible, seen = (np.where(moved, rows[1], rows[0]) for rows in (self.possible, self.seen))
        on_sky, tested = seen >= np.clip(possible - 1, 1, SIGHTINGS), self.guessed[possible[self.guessed] > 0]
        if self.is_doubtful and len(tested) and on_sky[tested].mean() <= 0.5:
            stars = np.flatnonzero(on_sky)[select_stars(self.objects[on_sky])]
            if len(stars) and np.isin(stars, self.guessed).mean() <= 0.5:
                return np.asarray(self.objects.position[stars])
        return np.zeros((0, 2))


def compare_frames(frames: Sequence[Sightings], linker: Linker) -> None:
    """Count the sightings of the objects on those of one field's frames whose stars are in doubt."""
    spread = np.unique(np.linspace(0, len(frames), COMPARISON_FRAMES, endpoint=False).astype(int))
    for base in [frames[index] for index in spread] if frames else ():
        if doubtful := [one for one in frames if one is not base and one.is_doubtful]:
            for one, link in zip(doubtful, linker(base.chart, [one.chart for one in doubtful]), strict=True):
                if link:
                    one.add(base, link.seed)

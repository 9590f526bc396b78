"""What a frame's map of its own variance says of the gain and of the sky.

A pipeline computes such a map from the counts, so it holds each source's shot noise. Weights that follow a
source bias its flux, so that part is taken out again. What is left tells noisy pixels from quiet ones.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenephot._core.numerics import Array, robust_sigma

SOURCE_SIGMA, FEWEST_LIT = 8.0, 10  # even a noisy pixel of sky stays under this; so many give a median
TAIL = 0.02  # of the pixels, at each end, that are compared where there is no source
FEWEST_PIXELS = 500  # which leaves ten in each tail
LEAST_RISE = (
    0.01  # of the sky's variance, from the dark pixels to the bright; a map with less ignores the counts
)
STRAIGHT = 0.02  # of the sky's variance; a map this near a line has no odd pixels, so all give its slope
QUIETEST = 0.5  # of the sky's variance; a pixel is seldom better than the usual one, and never much


@dataclass(frozen=True)
class StatedNoise:
    """variance = sky_variance + (counts − sky) / gain, on a typical pixel. All are in the file's own unit."""

    gain: float
    sky: float
    sky_variance: float

    @classmethod
    def of(cls, counts: Array, variance: Array) -> Self | None:
        """From good pixels, each (n,). None if the variance does not rise with the counts.

        Sources are compared with the sky. Without any, the sky's own brightest pixels are compared with its
        darkest, and not with its median, since unusually noisy pixels crowd into both ends alike.
        """
        if len(counts) < FEWEST_PIXELS:
            return None
        low, sky, high = np.quantile(counts, [TAIL, 0.5, 1 - TAIL])
        sky_variance = float(np.median(variance))
        bright, dark = counts > sky + SOURCE_SIGMA * robust_sigma(counts), np.ones(len(counts), bool)
        if bright.sum() < FEWEST_LIT:
            bright, dark = counts >= high, counts <= low
        rise, run = (float(np.median(one[bright]) - np.median(one[dark])) for one in (variance, counts))
        if not (rise > LEAST_RISE * sky_variance and run > 0):
            return None
        slope, level = np.polyfit(counts.astype(float) - sky, variance, 1)
        if np.std(variance - level - slope * (counts - sky)) < STRAIGHT * sky_variance and slope > 0:
            rise, run = float(slope), 1.0
        return cls(run / rise, float(sky), sky_variance)

    def without_sources(self, counts: Array, variance: Array) -> Array:
        """The variance that each pixel would have with the sky alone on it.

        Where a source makes most of the noise, the difference is too uncertain, and the usual value stands.
        """
        shot_noise = (counts - self.sky) / self.gain
        own = np.maximum(variance - shot_noise, QUIETEST * self.sky_variance)
        return np.where(shot_noise < self.sky_variance, own, self.sky_variance).astype(np.float32)

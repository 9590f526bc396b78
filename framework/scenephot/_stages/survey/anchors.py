"""What the shared solution tells a patch of sky, before the patch fits its own photometric ratios."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import Array


@dataclass(frozen=True)
class Anchors:
    """NaN stands for what is unknown.

    Attributes
    ----------
    ratio : (frames,)
        Each frame's photometric ratio, but for a factor that a camera's frames share.
    flux, variance : (cameras, stars)
        Each star's flux at a ratio of 1, and the variance with which the frames outside the patch give it.
        A camera's row enters the patch's fit as one more frame, which ties those that share few stars.
    """

    ratio: Array
    flux: Array
    variance: Array

    @classmethod
    def unknown(cls, frames: int, cameras: int, stars: int) -> "Anchors":
        return cls(np.full(frames, np.nan), *np.full((2, cameras, stars), np.nan))

    def rows(self, stars: int) -> tuple[Array, Array, Array]:
        """The cameras that have frames outside, and their `flux` and `variance`, padded to so many stars."""
        cameras = np.flatnonzero(np.isfinite(self.variance).any(axis=1))
        known = np.where(np.isfinite(self.variance), [self.flux, self.variance], np.nan)[:, cameras]
        flux, variance = np.pad(known, ((0, 0), (0, 0), (0, stars - known.shape[2])), constant_values=np.nan)
        return cameras, flux, variance

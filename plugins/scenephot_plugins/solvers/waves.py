"""Plane waves of the reference grid, as each frame's pixels sample them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenephot.plugin import Array

CHUNK = 60_000  # wave samples made at once, so that they stay in the processor's cache


def half_lattice(radius: float) -> Array:
    """Whole (a, b) within `radius`, one of each ± pair, sorted by b then a; (0, 0) comes first."""
    reach = int(radius)
    b, a = np.mgrid[0 : reach + 1, -reach : reach + 1].reshape(2, -1)
    return np.asarray(np.column_stack([a, b])[(a**2 + b**2 <= radius**2) & ((b > 0) | (a >= 0))])


@dataclass(frozen=True)
class Waves:
    """exp(i q·(x − centre)) with q = slopes @ (a, b), for the points (a, b) of a lattice.

    A wave is a product of a row and a column however the frame is turned, so none is ever drawn whole.
    """

    lattice: Array  # (waves, 2)
    slopes: Array  # (frames, 2, 2) radians per pixel along x and y, per lattice step
    centre: Array  # (frames, 2) from the image's central pixel

    def spectrum(self, images: Array, frames: Array, pitch: float = 1.0) -> Array:
        """Σ image × wave for real images (frames, m, n, n) of pixel size `pitch`: (frames, m, waves)."""
        spectra = np.empty((*images.shape[:2], len(self.lattice)), complex)
        for rows, along_x, along_y in self._factors(frames, images.shape[-1], pitch):
            summed = (images[rows] @ along_x.view(float)[:, None]).view(complex)
            spectra[rows] = np.einsum("fmyk,fyk->fmk", summed, along_y)
        return spectra

    def draw(self, amplitudes: Array, frames: Array, side: int) -> Array:
        """The real part of Σ amplitude × wave, for amplitudes (frames, waves): (frames, side, side)."""
        images = np.empty((len(frames), side, side))
        for rows, along_x, along_y in self._factors(frames, side, 1.0):
            along_y *= amplitudes[rows, None]
            images[rows] = np.conj(along_y, out=along_y).view(float) @ along_x.view(float).swapaxes(1, 2)
        return images

    def _factors(self, frames: Array, side: int, pitch: float) -> Iterator[tuple[slice, Array, Array]]:
        """Chunks of `frames`, with every wave along x and along y, each (chunk, side, waves)."""
        reach, count = int(np.abs(self.lattice).max()), max(1, CHUNK // (side * len(self.lattice)))
        offsets = (np.arange(side) - side // 2) * pitch - self.centre[frames, :, None]
        steps = np.exp(1j * offsets[:, :, None] * self.slopes[frames, :, :, None])
        for start in range(0, len(frames), count):
            rows = slice(start, start + count)
            powers = np.ones((*steps[rows].shape, 2 * reach + 1), complex)
            np.cumprod(steps[rows, ..., None].repeat(reach, -1), -1, out=powers[..., reach + 1 :])
            powers[..., :reach] = powers[..., :reach:-1].conj()
            waves = powers[:, :, 0].take(self.lattice[:, 0] + reach, -1)
            waves *= powers[:, :, 1].take(self.lattice[:, 1] + reach, -1)
            yield rows, waves[:, 0], waves[:, 1]

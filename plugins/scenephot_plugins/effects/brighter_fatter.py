"""The `brighter_fatter` effect."""

from functools import cache
from typing import ClassVar, Literal

import numpy as np

from scenephot.plugin import Array, Effect, Sightings

CHARGE_DEPTH = 1.0  # pixels between the stored charge and where arriving charge is deflected
FAINTEST_TERM = 1e-3  # of the potential's kernel, as a share of its strongest; about six are above it


class BrighterFatter(Effect):
    """Bright sources are wider than faint ones, because collected charge repels the charge that follows."""

    name: ClassVar[str] = "brighter_fatter"
    changes: ClassVar[Literal["pixels"]] = "pixels"

    def patterns(self, seen: Sightings) -> Array:
        assert seen.image is not None
        return fattening(seen.image)[None]


def fattening(images: Array) -> Array:
    """The change of images (rows, n, n) per unit of the brighter-fatter coefficient: ∇·(I ∇V).

    V is the potential of the charge I that has been collected, which falls as 1 / distance. The change is
    quadratic in the light, and moves charge without making any.
    """
    potential, change = np.zeros_like(images), np.zeros_like(images)
    for strength, matrix in _potential(images.shape[-1]):
        potential += strength * (matrix @ images @ matrix)
    for axis in (1, 2):
        into, light, field = (array.swapaxes(1, axis) for array in (change, images, potential))
        flow = -np.diff(field, axis=1) * (light[:, 1:] + light[:, :-1]) / 2
        into[:, :-1] -= flow
        into[:, 1:] += flow
    return change


@cache
def _potential(side: int) -> list[tuple[float, Array]]:
    """The kernel of V as a sum of separable ones: each one's strength, and its matrix along either axis."""
    lag, pixel = np.arange(1 - side, side), np.arange(side)
    strengths, profiles = np.linalg.eigh((lag**2 + lag[:, None] ** 2 + CHARGE_DEPTH**2) ** -0.5)
    return [
        (float(strength), profile[pixel - pixel[:, None] + side - 1].astype(np.float32))
        for strength, profile in zip(strengths, profiles.T, strict=True)
        if strength > FAINTEST_TERM * strengths[-1]
    ]

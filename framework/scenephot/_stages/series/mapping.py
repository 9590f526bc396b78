"""Where a point of the reference frame falls on another."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.component import blamed
from scenephot._core.numerics import Array, Parameters
from scenephot._core.transform import Transform
from scenephot._inputs.plate import Plate


@dataclass(frozen=True)
class Mapping:
    """A first guess, then the transform plugin's fit of what that leaves. By default, the identity.

    Attributes
    ----------
    seed : (3, 2)
        An affine map. It is the first guess, unless there are `plates`.
    plates : (Plate, Plate), or None
        Of the reference and of the frame. The first guess then goes through the sky, and so has the whole
        distortion of both.
    """

    seed: Array = field(default_factory=lambda: np.eye(3, 2, -1))
    transform: Transform | None = None
    parameters: Parameters = field(default_factory=dict)
    plates: tuple[Plate, Plate] | None = None

    def refitted(self, transform: Transform, source: Array, target: Array, weight: Array) -> "Mapping":
        guess = self._first_guess(source)
        with blamed(transform):
            return replace(self, transform=transform, parameters=transform.fit(guess, target, weight))

    def _first_guess(self, points: Array) -> Array:
        if self.plates is None:
            return affine(self.seed, points)
        reference, own = self.plates
        return own.to_pixel(reference.to_sky(points))

    def apply(self, points: Array) -> Array:
        points = self._first_guess(points)
        if self.transform is None:
            return points
        with blamed(self.transform):
            return self.transform.apply(self.parameters, points)

    def invert(self, points: Array) -> Array:
        if self.transform is not None:
            with blamed(self.transform):
                points = self.transform.invert(self.parameters, points)
        if self.plates is None:
            return affine(inverse_affine(self.seed), points)
        reference, own = self.plates
        return reference.to_pixel(own.to_sky(points))

    def jacobian(self, points: Array) -> Array:
        """∂(output)/∂(input) at points (n, 2), as (n, 2, 2)."""
        steps = np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])
        moved = self.apply((points[:, None] + steps).reshape(-1, 2)).reshape(-1, 4, 2)
        return np.swapaxes(moved[:, :2] - moved[:, 2:], 1, 2)

    @property
    def zoom(self) -> float:
        """Output pixels per input pixel."""
        return float(np.sqrt(abs(np.linalg.det(self.seed[1:]))))

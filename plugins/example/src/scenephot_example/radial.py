"""A transform: `fit` and `apply`. The base class inverts it."""

import numpy as np

from scenephot.plugin import Array, Parameters, Transform

UNIT = 1000.0  # pixels


class Radial(Transform):
    """Shift, rotation and scale, and with enough stars a cubic radial distortion about any centre."""

    name = "radial"

    def fit(self, source: Array, target: Array, weight: Array) -> Parameters:
        count = 5 if len(source) >= 15 else 2 if len(source) >= 3 else 1
        centre, root = source.mean(axis=0), np.sqrt(weight)
        design, shift = _terms(source - centre)[:, :count], (target - source) @ [1, 1j]
        return {"centre": centre, "coefficients": np.linalg.lstsq(design * root[:, None], shift * root)[0]}

    def apply(self, parameters: Parameters, points: Array) -> Array:
        coefficients = parameters["coefficients"]
        shift = _terms(points - parameters["centre"])[:, : len(coefficients)] @ coefficients
        return np.asarray(np.add(points, np.column_stack([shift.real, shift.imag])))


def _terms(points: Array) -> Array:
    """In the complex plane, (z − c)|z − c|² expands into these, and a shear of order c² that is left out."""
    z = points @ [1, 1j] / UNIT
    return np.column_stack([np.ones_like(z), z, z * z, abs(z) ** 2, z * abs(z) ** 2])

"""Johnson-Cousins magnitudes (Vega) of stars, from their magnitudes in g, r and i (AB)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenephot.plugin import Array

COLORS = {"g-r": (-0.3, 1.1), "r-i": (-0.3, 0.6)}
"""Where a relation is used. Redder stars are M dwarfs, whose molecular bands make them leave it."""


@dataclass(frozen=True)
class Transformation:
    """magnitude = base + c₀ + c₁·colour + c₂·colour², with the published rms `scatter` in magnitudes."""

    base: str
    color: str
    coefficients: tuple[float, ...]
    scatter: float
    reference: str

    def apply(self, magnitudes: Mapping[str, Array], errors: Mapping[str, Array]) -> tuple[Array, Array]:
        """Magnitudes and their errors, without the scatter; NaN for stars of other colours."""
        (blue, red), (bluest, reddest) = self.color.split("-"), COLORS[self.color]
        color = magnitudes[blue] - magnitudes[red]
        color = np.where((color >= bluest) & (color <= reddest), color, np.nan)
        relation = np.polynomial.Polynomial(self.coefficients)
        slope = relation.deriv()(color)
        derivatives = {blue: slope, red: -slope}
        derivatives[self.base] = derivatives.get(self.base, np.zeros_like(slope)) + 1
        variance = sum((derivative * errors[band]) ** 2 for band, derivative in derivatives.items())
        return magnitudes[self.base] + relation(color), np.sqrt(variance)


_TONRY = "Tonry et al. 2012, ApJ 750, 99, table 6"
FROM_PAN_STARRS = {
    "B": Transformation("g", "g-r", (0.212, 0.556, 0.034), scatter=0.032, reference=_TONRY),
    "V": Transformation("r", "g-r", (0.005, 0.462, 0.013), scatter=0.012, reference=_TONRY),
    "R": Transformation("r", "g-r", (-0.137, -0.108, -0.029), scatter=0.015, reference=_TONRY),
    "I": Transformation("i", "g-r", (-0.366, -0.136, -0.018), scatter=0.017, reference=_TONRY),
}
_LUPTON = "Lupton 2005, in the SDSS documentation"
FROM_SLOAN = {
    "R": Transformation("r", "r-i", (-0.1439, -0.2936), scatter=0.0072, reference=_LUPTON),
    "I": Transformation("r", "r-i", (-0.3820, -1.2444), scatter=0.0078, reference=_LUPTON),
}

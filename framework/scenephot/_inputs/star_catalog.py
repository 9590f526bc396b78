"""What the stages ask of the calibration stars, wherever these came from."""

from collections.abc import Sequence
from typing import Literal, Protocol

from scenephot._core.numerics import Array


class StarCatalog(Protocol):
    @property
    def color(self) -> Array | None:
        """Each star's colour in magnitudes, NaN where missing; None if the config names no colour."""

    @property
    def ids(self) -> Sequence[str]:
        """Each star's name; empty where it has none."""

    @property
    def comparison(self) -> Array:
        """True for the stars that may set the zero point: all, unless `calibration.stars` names some."""

    def positions(self, mjd: float) -> tuple[Array, Array]:
        """Right ascension and declination in degrees at `mjd`."""

    def magnitudes(self, band: str) -> tuple[Array, Array]:
        """Magnitudes, NaN where missing, and their errors."""

    def system(self, band: str) -> Literal["ab", "vega"]:
        """The system of those magnitudes: ab or vega."""

    def systematic(self, band: str) -> float:
        """An error in magnitudes that all those stars share, such as a transformation's; usually 0."""

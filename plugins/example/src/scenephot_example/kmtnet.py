"""An instrument: override only what differs from the generic reader."""

import numpy as np

from scenephot.plugin import Array, Header, Instrument

FULL = 32767.0


class KMTNet(Instrument):
    """The Korea Microlensing Telescope Network's frames, sky-subtracted and stored as 16-bit integers."""

    name = "kmtnet"

    wrapped_below: float = -5000.0
    """A pixel under this has overflowed, and counts as saturated."""

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return (header.get("TELESCOP") or "").startswith("KMTNet")

    def saturation(self, header: Header) -> float | None:
        return super().saturation(header) or (FULL if header.number("BITPIX") == 16 else None)

    def decode(self, values: Array, header: Header) -> Array:
        return np.where(values < self.wrapped_below, FULL, values)

"""MegaCam on the Canada-France-Hawaii Telescope."""

import re

import numpy as np

from scenephot.plugin import Array, Header, Instrument

_SNLS_FILTERS = {"g.MP9401": "g", "r.MP9601": "r", "i.MP9701": "i", "i.MP9702": "i2", "z.MP9801": "z"}


class MegaCam(Instrument):
    """CFHT MegaCam frames reduced by Elixir."""

    name = "megacam"
    location = (-155.4689, 19.8253)

    flat_period_keywords: tuple[str, ...] = ("CRUNID", "QRUNID")  # Elixir makes flats for each run

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return header.get("INSTRUME") == "MegaPrime" or ".MP9" in (header.get("FILTER") or "")

    def camera_name(self, header: Header) -> str | None:
        return "MegaCam"

    def chip_name(self, header: Header) -> str | None:
        """ccd00 to ccd39. CCDNAME is a serial number, which a cutout may lack."""
        name = header.text("EXTNAME") or ""
        return name if name.startswith("ccd") else super().chip_name(header)

    def band_of_filter(self, name: str) -> str:
        return _SNLS_FILTERS.get(name) or name.partition(".")[0]

    def sncosmo_band(self, header: Header, band: str) -> str | None:
        """sncosmo has the first set of filters only, not the wider ones that followed."""
        known = _SNLS_FILTERS.get(header.get("FILTER") or "")
        return known and f"megacam6::{known}"

    def exposed_area(self, header: Header, shape: tuple[int, int]) -> tuple[slice, slice] | None:
        """DATASEC, unless the image is a cutout or trimmed: those keep the uncut CCD's."""
        section = re.fullmatch(r"\[(\d+):(\d+),(\d+):(\d+)\]", header.get("DATASEC") or "")
        if not section:
            return None
        left, right, bottom, top = map(int, section.groups())
        if top > shape[0] or right > shape[1]:
            return None
        return slice(bottom - 1, top), slice(left - 1, right)

    def decode(self, values: Array, header: Header) -> Array:
        values[values == 0] = np.nan  # Elixir's bad pixels
        return values

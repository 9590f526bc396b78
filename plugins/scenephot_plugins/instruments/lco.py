"""Las Cumbres Observatory's imagers."""

from typing import ClassVar

from scenephot.plugin import Header, Instrument

_FILTERS = {"up": "u", "gp": "g", "rp": "r", "ip": "i", "zs": "z"}


class LCO(Instrument):
    """Las Cumbres Observatory frames reduced by BANZAI, with their BPM and ERR extensions."""

    name = "lco"
    sncosmo_bands: ClassVar[dict[str, str]] = {
        **{band: f"sdss{band}" for band in "ugri"},
        **{band: f"bessell{band.lower()}" for band in "BVRI"},
        "U": "bessellux",
        "z": "ps1::z",
    }

    saturation_keywords: tuple[str, ...] = ("SATURATE", "MAXLIN")

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return header.get("ORIGIN") == "LCOGT"

    def band_of_filter(self, name: str) -> str:
        return _FILTERS.get(name, name)

    def saturation(self, header: Header) -> float | None:
        """The response stops being linear before the pixels are full."""
        levels = [header.number(keyword, positive=True) for keyword in self.saturation_keywords]
        return min(filter(None, levels), default=None)

    def wcs_is_valid(self, header: Header) -> bool:
        return header.get("WCSERR") in (None, "0")

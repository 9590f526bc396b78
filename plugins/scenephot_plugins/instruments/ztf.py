"""The Zwicky Transient Facility."""

from typing import ClassVar

from scenephot.plugin import Header, Instrument

_FILTER_IDS = {"1": "g", "2": "r", "3": "i"}


class ZTF(Instrument):
    """ZTF science images (`_sciimg`) and their masks (`_mskimg`)."""

    name = "ztf"
    location = (-116.8598, 33.3573)
    sncosmo_bands: ClassVar[dict[str, str]] = {band: f"ztf{band}" for band in "gri"}
    sidecars = (("_sciimg", "_mskimg", "mask"), *Instrument.sidecars)

    time_keywords: tuple[str, ...] = ("OBSMJD", "OBSJD", "MJD-OBS", "DATE-OBS")
    band_keywords: tuple[str, ...] = ("FILTERID", "FILTER")
    bad_bits: int = 6141  # all but bits 1 and 11, which mark sources

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return any((header.get(keyword) or "").startswith("ZTF") for keyword in ("INSTRUME", "FILTER"))

    def chip_name(self, header: Header) -> str | None:
        """Each quadrant of a CCD comes as a file of its own, numbered from 0 to 63."""
        return header.text("RCID")

    def camera_name(self, header: Header) -> str | None:
        return "ZTF"

    def band_of_filter(self, name: str) -> str:
        return _FILTER_IDS.get(name) or name.removeprefix("ZTF").strip("_ ")

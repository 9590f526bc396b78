"""Exposures written by the LSST Science Pipelines."""

from scenephot.plugin import Array, Header, Instrument
from scenephot_plugins.instruments.mask_planes import names_its_planes

_FIRST_FOUR_PLANES = 0b1111  # BAD, SAT, INTRP and CR in the pipeline's default order
_CERRO_PACHON, _MAUNA_KEA = (-70.7494, -30.2446), (-155.4761, 19.8255)


class Rubin(Instrument):
    """Rubin and Hyper Suprime-Cam exposures, with their image, mask and variance HDUs."""

    name = "rubin"
    time_scale = "TAI"

    # Not MJD, which in Rubin's headers is when the file was written.
    time_keywords: tuple[str, ...] = (
        "MJD-AVG",
        "DATE-AVG",
        "TIME-MID",
        "MJD-BEG",
        "DATE-BEG",
        "MJD-OBS",
        "DATE-OBS",
    )
    band_keywords: tuple[str, ...] = ("FILTBAND", "FILTER", "FILTER01")

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return _is_hsc(header) or (header.get("INSTRUME") or "").upper().startswith(("LSST", "COMCAM"))

    def camera_name(self, header: Header) -> str | None:
        return "HSC" if _is_hsc(header) else header.get("INSTRUME")

    def chip_name(self, header: Header) -> str | None:
        """Such as R22_S11 for Rubin, whose slots repeat on each raft, and the detector's number for HSC."""
        raft, slot = header.text("RAFTBAY"), header.text("CCDSLOT")
        return f"{raft}_{slot}" if raft and slot else header.text("DET-ID", "DETECTOR", "DETNAME")

    def band_of_filter(self, name: str) -> str:
        """From `r`, `r_57` or `HSC-R2`."""
        return name.lower().removeprefix("hsc-").partition("_")[0]

    def sncosmo_band(self, header: Header, band: str) -> str | None:
        if _is_hsc(header):
            return f"hsc::{band}" if band in ("g", "r", "r2", "i", "i2", "z", "y") else None
        return f"lsst{band}" if band in ("u", "g", "r", "i", "z", "y") else None

    def site(self, header: Header) -> tuple[float, float] | None:
        return _MAUNA_KEA if _is_hsc(header) else _CERRO_PACHON

    def defects(self, mask: Array, header: Header) -> Array:
        """Each file names its own mask planes. Without those cards, the first four are the defects."""
        return super().defects(mask if names_its_planes(header) else mask & _FIRST_FOUR_PLANES, header)


def _is_hsc(header: Header) -> bool:
    named = header.get("INSTRUME") in ("HSC", "Hyper Suprime-Cam")
    return named or (header.get("FILTER") or "").startswith("HSC-")

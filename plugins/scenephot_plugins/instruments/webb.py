"""NIRCam on the James Webb Space Telescope."""

import re
from typing import ClassVar

from scenephot.plugin import Header, Instrument, Unusable

_DO_NOT_USE = 1  # the other bits describe ramps that were fitted all the same
_WIDE = (70, 90, 115, 150, 200, 277, 356, 444)
_MEDIUM = (140, 162, 182, 210, 250, 300, 335, 360, 410, 430, 460, 480)


class NIRCam(Instrument):
    """Webb's NIRCam: `_cal`, `_crf` and resampled `_i2d` files, in MJy/sr."""

    name = "nircam"
    sncosmo_bands: ClassVar[dict[str, str]] = {
        **{f"F{number:03d}W": f"f{number:03d}w" for number in _WIDE},
        **{f"F{number}M": f"f{number}m" for number in _MEDIUM},
    }

    time_keywords: tuple[str, ...] = ("MJD-AVG", "EXPMID", "MJD-BEG", "EXPSTART")
    exposure_keywords: tuple[str, ...] = ("XPOSURE", "EFFEXPTM")
    bad_bits: int = _DO_NOT_USE

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return (header.get("INSTRUME") or "").upper() == "NIRCAM"

    def camera_name(self, header: Header) -> str | None:
        return "JWST NIRCam"

    def band(self, header: Header) -> str | None:
        """A filter in the pupil wheel is narrower than the one that it is paired with."""
        pupil = header.get("PUPIL") or ""
        if pupil.startswith("GRISM"):
            raise Unusable(f"it is a spectrum, taken through {pupil}")
        if re.fullmatch(r"F\d{3}[MN]", pupil):
            return self.filters.get(pupil) or header.text("PUPIL")
        return super().band(header)

    def psf_advice(self, header: Header) -> str | None:
        detector = (header.get("DETECTOR") or "").replace("LONG", "5")
        return (
            f"Make a grid for {self.band(header)} on {detector} with `psf_grid(save=True)` of STPSF's NIRCam "
            "(https://stpsf.readthedocs.io)."
        )

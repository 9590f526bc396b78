"""The Hubble Space Telescope's cameras: WFC3 and ACS."""

from typing import ClassVar

from scenephot.plugin import Array, Header, Instrument, Unusable

_WARM, _REJECTED_IN_RAMP = 64, 8192
_STANDARD_PSFS = "https://www.stsci.edu/~jayander/HST1PASS/LIB/PSFs/STDPSFs"
_IR_BANDS = "F098M F105W F110W F125W F127M F139M F140W F153M F160W"
_ONLY_UVIS = "F218W F225W F275W F300X F336W F350LP F390W F438W F689M F763M F845M"
_ALSO_ACS = "F475W F555W F606W F625W F775W F850LP"


class Hubble(Instrument):
    """What the cameras share. Their calibrated pixels are electrons, so CCDGAIN is already applied."""

    time_keywords: tuple[str, ...] = ("EXPSTART", "DATE-OBS")
    gain_keywords: tuple[str, ...] = ()
    bad_bits: int = 0xFFFF - _WARM

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return (header.get("TELESCOP"), header.get("INSTRUME")) == ("HST", cls.name.upper())

    def camera_name(self, header: Header) -> str | None:
        return f"HST {self.name.upper()} {header.get('DETECTOR') or ''}"

    def time(self, header: Header) -> float | None:
        """An exposure may be interrupted, so its length does not give its middle."""
        if "time_keywords" in self.model_fields_set:
            return super().time(header)
        start, end = header.number("EXPSTART"), header.number("EXPEND")
        return (start + end) / 2 if start and end else super().time(header)

    def band_of_filter(self, name: str) -> str:
        if name.startswith(("G", "PR")):
            raise Unusable(f"it is a spectrum, taken through {name}")
        return name

    def nominal_pixel_area(self, header: Header) -> float | None:
        side = header.number("IDCSCALE", positive=True)
        return side and side**2

    def psf_advice(self, header: Header) -> str | None:
        camera = f"{self.name.upper()}{header.get('DETECTOR') or ''}".replace("UVIS", "UV")
        return f"Get STScI's standard PSF for {self.band(header)} from {_STANDARD_PSFS}/{camera}/."


class WFC3(Hubble):
    """Hubble's Wide Field Camera 3, infrared and UVIS: `_flt`, `_flc` and drizzled files."""

    name = "wfc3"
    sncosmo_bands: ClassVar[dict[str, str]] = {
        **{band: band.lower() for band in f"{_IR_BANDS} {_ONLY_UVIS}".split()},
        **{band: f"uv{band.lower()}" for band in f"{_ALSO_ACS} F814W".split()},
    }

    def defects(self, mask: Array, header: Header) -> Array:
        """An infrared pixel that a cosmic ray hit has a good rate from its other reads."""
        return super().defects(mask & ~_REJECTED_IN_RAMP if header.get("DETECTOR") == "IR" else mask, header)


class ACS(Hubble):
    """Hubble's Advanced Camera for Surveys: `_flt`, `_flc` and drizzled files."""

    name = "acs"
    sncosmo_bands: ClassVar[dict[str, str]] = {band: band.lower() for band in f"F435W {_ALSO_ACS}".split()}

"""The Wide Field Instrument of the Roman Space Telescope."""

import math

from scenephot.plugin import Header, Instrument

_DO_NOT_USE = 1
_COLLECTING_AREA = 37570.0  # cm²
_SAME_MAGNITUDE = 0.1  # a true zero point lies some 15 mag from that of the collecting area
# GalSim 2.8's AB zero points for a photon a second on each cm², by the filter's number.
_BAND_ZERO_POINTS = {
    "062": 15.2968,
    "087": 14.9643,
    "106": 15.0235,
    "129": 15.0396,
    "146": 16.2701,
    "158": 15.0742,
    "184": 14.6220,
    "213": 14.5793,
}


class Roman(Instrument):
    """Roman's Wide Field Instrument, in FITS files such as those of the OpenUniverse simulations."""

    name = "roman"

    bad_bits: int = _DO_NOT_USE

    @classmethod
    def recognises(cls, header: Header) -> bool:
        return (header.get("TELESCOP") or "").upper() in ("ROMAN", "WFIRST")

    def camera_name(self, header: Header) -> str | None:
        return "Roman WFI"

    def sncosmo_band(self, header: Header, band: str) -> str | None:
        """Y106 and F106 are one filter."""
        return f"f{band[1:]}" if band[1:] in _BAND_ZERO_POINTS else None

    def gain(self, header: Header) -> float | None:
        """OpenUniverse's pixels are electrons, though no card says so."""
        return super().gain(header) or (1.0 if self._lacks_throughput(header) else None)

    def header_zero_point(self, header: Header) -> float | None:
        if not self._lacks_throughput(header):
            return super().header_zero_point(header)
        of_band = _BAND_ZERO_POINTS.get((header.text("FILTER") or "")[1:])
        return of_band and of_band + (header.number("ZPTMAG") or 0.0)

    def psf_advice(self, header: Header) -> str | None:
        return (
            f"Make a cube for F{(self.band(header) or '')[1:]} on each frame's detector with `calc_datacube` "
            "of STPSF's WFI (https://stpsf.readthedocs.io)."
        )

    def _lacks_throughput(self, header: Header) -> bool:
        """OpenUniverse's ZPTMAG is only 2.5 log(time × collecting area). Others write a true zero point."""
        stated, seconds = header.number("ZPTMAG"), self.exposure(header)
        if not (stated and seconds):
            return False
        return abs(stated - 2.5 * math.log10(seconds * _COLLECTING_AREA)) < _SAME_MAGNITUDE

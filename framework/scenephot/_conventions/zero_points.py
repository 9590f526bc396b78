"""The zero point that a header states, or that the unit of its pixels implies."""

import math
import re

import numpy as np

from scenephot._conventions.header import Header, to_number
from scenephot._conventions.wcs_matrix import linear_parts

KEYWORDS = ("MAGZP", "PHOTZP", "ZPTMAG")
PLAUSIBLE = (5.0, 45.0)  # magnitudes; 0 and 99 stand for "not calibrated"
AB_OF_ONE_JANSKY = 8.90
AB_FROM_F_LAMBDA = -2.4079  # m = -2.5 log f - 5 log λ - 2.4079, with f in erg/s/cm²/Å and λ in Å
JANSKY_PER_NANOMAGGY = 10 ** (0.4 * (AB_OF_ONE_JANSKY - 22.5))
STERADIANS_PER_ARCSEC2 = math.radians(1 / 3600) ** 2
_PREFIXES = {"n": 1e-9, "nano": 1e-9, "u": 1e-6, "micro": 1e-6, "m": 1e-3, "milli": 1e-3, "": 1.0, "M": 1e6}
_FLUX_UNIT = re.compile(
    r"(?:(?P<prefix>nano|micro|milli|[numM]?)(?i:Jy|jansky)|(?i:nanomagg(?:y|ies)|nmgy))"
    r"(?i: ?(?:/ ?| )(?P<per>pix(?:el)?|sr|arcsec(?:\^|\*\*)?2|sr-1|arcsec-2))?"
)


def read_zero_point(header: Header) -> float | None:
    """The magnitude of a source whose pixels sum to 1.

    A physical unit comes first, since a keyword may date from before the pixels were converted.
    """
    if jansky := _jansky_per_unit(header):
        return AB_OF_ONE_JANSKY - 2.5 * math.log10(jansky)
    for keyword in KEYWORDS:
        if PLAUSIBLE[0] < (to_number(header.get(keyword)) or 0) < PLAUSIBLE[1]:
            return header.number(keyword)
    if flux := header.number("FLUXMAG0", positive=True):  # the LSST pipeline's counts at magnitude 0
        return 2.5 * math.log10(flux)
    return _hubble_zero_point(header)


def surface_brightness_area(header: Header) -> float | None:
    """For pixels in a unit such as MJy/sr, the square arcseconds that `read_zero_point` takes for each."""
    unit = _FLUX_UNIT.fullmatch(header.get("BUNIT") or "")
    per_solid_angle = unit and unit["per"] and not unit["per"].lower().startswith("pix")
    return pixel_area(header) if per_solid_angle else None


def _jansky_per_unit(header: Header) -> float | None:
    if not (unit := _FLUX_UNIT.fullmatch(header.get("BUNIT") or "")):
        return None
    header.text("BUNIT")
    jansky = JANSKY_PER_NANOMAGGY if unit["prefix"] is None else _PREFIXES[unit["prefix"]]
    per = (unit["per"] or "pixel").lower()
    if per.startswith("pix"):
        return jansky
    area = pixel_area(header)
    return area and jansky * area * (STERADIANS_PER_ARCSEC2 if per.startswith("sr") else 1.0)


def pixel_area(header: Header) -> float | None:
    """Square arcseconds."""
    if steradians := header.number("PIXAR_SR", positive=True):
        return steradians / STERADIANS_PER_ARCSEC2
    matrices = linear_parts(header)
    return abs(float(np.linalg.det(next(iter(matrices.values()))))) * 3600**2 if matrices else None


def _hubble_zero_point(header: Header) -> float | None:
    """PHOTFLAM is the flux density of one count per second."""
    density, wavelength = (header.number(keyword, positive=True) for keyword in ("PHOTFLAM", "PHOTPLAM"))
    unit = (header.get("BUNIT") or "").lower()
    seconds = 1.0 if unit.endswith("/s") else header.number("EXPTIME", positive=True)
    if not (density and wavelength and seconds and unit):
        return None
    return AB_FROM_F_LAMBDA - 2.5 * math.log10(density / seconds) - 5 * math.log10(wavelength)

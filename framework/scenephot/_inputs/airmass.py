"""How much air a frame looked through."""

import erfa
import numpy as np

from scenephot._conventions.notation import JD_AT_MJD_ZERO
from scenephot._inputs.frame_info import FrameInfo

LARGEST_AIRMASS = 10.0  # nobody observes under 5° of altitude, so the site, time or card is then wrong


def airmass(frame: FrameInfo, ra: float, dec: float) -> float:
    """Toward a position in degrees, at mid-exposure; NaN if it is not known.

    It comes from the site and the time. Failing those it is the header's, which may be for the exposure's
    start. A template has none, as it is usually a stack.
    """
    if frame.template:
        return np.nan
    if frame.site and frame.on_sky and (found := _at_site(frame.site, frame.mjd, ra, dec)) < LARGEST_AIRMASS:
        return found
    stated = frame.image.header.number("AIRMASS", "SECZ") or np.nan
    return stated if 1 <= stated < LARGEST_AIRMASS else np.nan


def _at_site(site: tuple[float, float], mjd: float, ra: float, dec: float) -> float:
    """By the formula of Kasten & Young (1989), which allows for the Earth's curvature."""
    longitude, latitude = np.radians(site)
    target = erfa.pmat06(JD_AT_MJD_ZERO, mjd) @ erfa.s2c(*np.radians([ra, dec]))
    zenith = erfa.s2c(erfa.gmst82(JD_AT_MJD_ZERO, mjd) + longitude, latitude)
    cos_z = np.clip(target @ zenith, 0, 1)
    return float(1 / (cos_z + 0.50572 * (96.07995 - np.degrees(np.arccos(cos_z))) ** -1.6364))

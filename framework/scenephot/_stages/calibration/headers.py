"""A band's flux scale and zero point from its headers, for frames whose PSF is supplied."""

from dataclasses import replace

import numpy as np

from scenephot._conventions.bands import VEGA_BANDS
from scenephot._core.numerics import robust_sigma
from scenephot._inputs.frame_info import FrameInfo
from scenephot._stages.calibration.zero_point import ZeroPoint
from scenephot._stages.scene.band import Band

PHYSICAL_UNITS = ("BUNIT", "PHOTFLAM", "FLUXMAG0")  # a zero point from these is AB in any band


def with_header_zero_point(band: Band) -> tuple[Band, list[str]] | None:
    """The band on the median of its headers' zero points, and the warning. None if they have none."""
    series, stars = band.series, len(band.magnitude)
    frames = [frame for frame in band.frames if series.exposures[frame].info.zero_point is not None]
    if not frames:
        return None
    infos = [series.exposures[frame].info for frame in frames]
    own = np.array([info.zero_point for info in infos]) - 2.5 * np.log10(band.scale[frames])
    source = ", ".join(dict.fromkeys(info.sources["zero_point"] for info in infos))
    zero_point = ZeroPoint(
        value=float(np.median(own)),
        error=np.nan,  # headers seldom say how good they are, and their agreement does not show it
        budget={},
        used=np.zeros(stars, bool),
        residual=np.full(stars, np.nan),
        scatter=robust_sigma(own) if stars else 0.0,
        warnings=[],
        files={},
        corrections=[],
        system=_system(infos[0]),
        source="header",
    )
    unchecked = (
        "no catalog star checks it, so any error in it is missing from the errors"
        if stars
        else "too few stars show to check the frames' zero points and WCSs, so any error in those is missing "
        "from the errors"
    )
    warning = f"band {series.band}: the calibration is the header's ({source}); {unchecked}"
    return replace(band, zero_point=zero_point), [warning]


def _system(info: FrameInfo) -> str:
    is_physical = any(keyword in info.sources["zero_point"] for keyword in PHYSICAL_UNITS)
    return "vega" if info.band_group in VEGA_BANDS and not is_physical else "ab"

"""A band's flux scale and zero point from its headers, for frames whose PSF is supplied."""

from dataclasses import replace

import numpy as np

from scenephot._conventions.bands import VEGA_BANDS
from scenephot._core.component import blamed
from scenephot._core.numerics import robust_sigma
from scenephot._core.psf import PSFModel
from scenephot._inputs.frame_info import FrameInfo
from scenephot._stages.calibration.zero_point import ZeroPoint
from scenephot._stages.scene.band import Band

PHYSICAL_UNITS = ("BUNIT", "PHOTFLAM", "FLUXMAG0")  # a zero point from these is AB in any band
# Magnitudes. Stars would cancel the light that a PSF misplaces in its wings; a header's zero point does not.
FITTED_PSF_ERROR = 0.05


def with_header_zero_point(band: Band, psf: PSFModel) -> tuple[Band, list[str]] | None:
    """The band on the median of its headers' zero points, and the warnings. None if they have none."""
    series, stars = band.series, len(band.magnitude)
    frames = [frame for frame in band.frames if series.exposures[frame].info.zero_point is not None]
    if not frames:
        return None
    infos = [series.exposures[frame].info for frame in frames]
    own = np.array([info.zero_point for info in infos]) - 2.5 * np.log10(band.scale[frames])
    source = ", ".join(dict.fromkeys(info.sources["zero_point"] for info in infos))
    budget = {} if series.psf_covariance is None else {"psf_wings": FITTED_PSF_ERROR}
    zero_point = ZeroPoint(
        value=float(np.median(own)),
        error=budget.get("psf_wings", np.nan),  # headers seldom say how good they are
        budget=budget,
        used=np.zeros(stars, bool),
        residual=np.full(stars, np.nan),
        scatter=robust_sigma(own) if stars else 0.0,
        warnings=[],
        files={},
        corrections=[],
        system=_system(infos[0]),
        source="header",
    )
    unchecked = "no catalog star checks it, so any error in it is missing from the errors"
    if budget:
        unchecked = (
            "the PSF was fitted to the source and its host, whose far wings are unseen, so the zero point "
            f"has an error of {FITTED_PSF_ERROR} mag"
        )
    elif not stars:
        what = "zero points" if series.pointing and series.pointing.is_fitted else "zero points and WCSs"
        unchecked = f"nothing on the frames checks their {what}, so the errors leave those out"
    warnings = [f"band {series.band}: the calibration is the header's ({source}); {unchecked}"]
    with blamed(psf):
        if not all(psf.holds_all_light(series.exposures[frame].reduction.psf) for frame in frames):
            warnings.append(
                f"band {series.band}: it is unknown how much of a source's light the PSF holds. If the "
                "header's zero point is for all of it, the fluxes are too low by the rest; state the PSF's "
                "`encircled_energy`"
            )
    return replace(band, zero_point=zero_point), warnings


def _system(info: FrameInfo) -> str:
    is_physical = any(keyword in info.sources["zero_point"] for keyword in PHYSICAL_UNITS)
    return "vega" if info.band_group in VEGA_BANDS and not is_physical else "ab"

"""A band's flux scale and zero point from its headers, for frames whose PSF is supplied."""

from dataclasses import replace

import numpy as np

from scenephot._conventions.bands import VEGA_BANDS
from scenephot._core.numerics import robust_sigma
from scenephot._inputs.frame_info import FrameInfo
from scenephot._stages.calibration.zero_point import ZeroPoint
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.star_shapes import CameraShapes
from scenephot._stages.series.effect import Effect
from scenephot._stages.series.flux_scale import CameraTie, RatioField, Ratios
from scenephot._stages.series.ratios import TERMS, RatioTerms
from scenephot._stages.series.series import Series

PHYSICAL_UNITS = ("BUNIT", "PHOTFLAM", "FLUXMAG0")  # a zero point from these is AB in any band


def starless_band(series: Series, stamping: Stamping, failures: dict[int, str]) -> Band:
    """The band of a series that has no star, whose ratios are the headers' and are taken as exact."""
    frames, cameras, none = len(series.exposures), len(series.cameras), np.zeros(0)
    coefficients, by_star = np.zeros((frames, TERMS)), np.zeros((frames, 0))
    coefficients[:, 0] = np.log(series.ratio / stamping.scale)
    field = RatioField(
        terms=RatioTerms((1.0, 1.0, 1.0), 0.0),
        coefficients=coefficients,
        covariance=np.zeros((frames, TERMS, TERMS)),
        floors=np.zeros(frames),
        camera=series.camera,
        camera_covariance=np.zeros((cameras, TERMS, TERMS)),
        camera_floors=np.zeros(cameras),
        follows_flux=False,
    )
    ties = (CameraTie(0.0, 0.0, 0.0, 0.0),) * cameras
    unknown = Effect(reason="there are no stars")
    shapes = [
        CameraShapes(
            unknown, unknown, 0.0, 0.0, False, np.zeros((count, 6)), by_star[:count], by_star[:count]
        )
        for count in np.bincount(series.camera)
    ]
    return Band(
        series=series,
        stamping=stamping,
        failures=failures,
        ratios=Ratios(field, ties, False, none, none, 0.0, by_star, by_star, none > 0, none > 0),
        star_flux=by_star,
        sky=none,
        sky_error=none,
        apertures=StarApertures(np.zeros(frames), np.zeros(frames), 0.0),
        shapes=tuple(shapes),
        magnitude=none,
    )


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

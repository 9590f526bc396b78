"""frames.ecsv: what became of each input frame."""

from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import Parameters
from scenephot._inputs.frame_info import FrameInfo
from scenephot._results.analysis import Analysis
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.scene.band import Band
from scenephot._version import FORMAT_VERSION

# Every table has these columns; a frame that never got so far has this value in them.
BLANK: dict[str, Any] = {
    "image": "",
    "used": False,
    "reason": "",
    "time": np.nan,
    "band": "",
    "instrument": "",
    "exptime": np.nan,
    "iq": np.nan,
    "fwhm": np.nan,
    "sky": np.nan,
    "sky_noise": np.nan,
    "gain": np.nan,
    "stars": 0,
    "psf_error": np.nan,
    "reference": False,
    "ratio": np.nan,
    "ratio_err": np.nan,
    "astrometric_rms": np.nan,
    "notes": "",
    "camera": "",
    "band_group": "",
    "template": False,
}


def frame_table(analysis: Analysis) -> Table:
    """Of a mosaic, only the CCDs that hold a target have a row, or the first if none does."""
    inputs = analysis.inputs
    needed = {inputs.frames[index].label for index in inputs.needed}
    files = {frame.path for frame in inputs.frames if frame.label in needed}
    rows: dict[str, dict[str, Any]] = {}
    for frame in inputs.frames:
        if frame.label in needed:
            rows[frame.label] = _from_header(frame)
        elif frame.path not in files:
            files.add(frame.path)
            rows[frame.label] = _from_header(frame) | {"reason": "by its WCS, it holds none of the targets"}
    for one in inputs.excluded:
        if any(one.frame.holds(t.ra, t.dec) for t in inputs.targets) or one.frame.label == str(
            one.frame.path
        ):
            rows[one.frame.label] = _from_header(one.frame) | {"reason": one.reason}
    for exposure in analysis.reduced.exposures.values():
        rows[exposure.info.label] |= _from_reduction(exposure.reduction, exposure.info)
    for band in reversed(analysis.bands.values()):
        for index in band.frames:
            row = rows[band.series.exposures[index].info.label]
            if len((exposure := band.series.exposures[index]).reduction.psf_shape):
                row |= _from_reduction(exposure.reduction, exposure.info)
            row |= _from_series(band, index)
            if not band.series.exposures[index].by_header:
                row["notes"] = f"{row['notes']} It was registered by its star pattern.".strip()
    for label, reason in analysis.set_aside.items():
        rows.setdefault(label, {"image": label})["reason"] = reason
    names = dict.fromkeys([*BLANK, *(name for row in rows.values() for name in row)])
    columns = {name: [row.get(name, BLANK.get(name, np.nan)) for row in rows.values()] for name in names}
    return Table(columns, meta={"format_version": FORMAT_VERSION})


def _from_header(info: FrameInfo) -> dict[str, Any]:
    known = {"time": info.mjd, "band": info.band, "instrument": info.instrument, "exptime": info.exptime}
    known |= {"camera": info.camera, "band_group": info.band_group, "template": info.template}
    return {"image": info.label, **known, "notes": " ".join(info.notes)}


def _from_reduction(reduction: Reduction, info: FrameInfo) -> dict[str, Any]:
    return {
        "iq": reduction.iq,
        "fwhm": reduction.fwhm,
        "sky": float(np.median(reduction.cleaning.sky.level)),
        "sky_noise": float(np.median(reduction.objects.noise)),
        "gain": reduction.gain,
        "stars": len(reduction.stars.flux),
        "psf_error": reduction.stars.psf_error,
        "notes": " ".join((*info.notes, *reduction.notes)),
        **_scalars("psf", reduction.psf),
    }


def _from_series(band: Band, index: int) -> dict[str, Any]:
    series, scale = band.series, band.stamping.scale
    ratio = band.scale[index] / scale[series.reference]
    residual, weight = series.astrometry.residual[index], series.astrometry.error[index] ** -2.0
    seen = np.isfinite(residual[:, 0])
    return {
        "used": True,
        "reference": index == series.reference,
        "ratio": ratio,
        "ratio_err": band.ratios.field.select(np.array([index])).at(np.zeros(2))[1][0] * ratio,
        "astrometric_rms": np.sqrt(np.average(residual[seen] ** 2, 0, weight[seen]).mean())
        if seen.any()
        else np.nan,
        **_scalars("transform", series.astrometry.mappings[index].parameters),
        **_scalars("solver", band.stamping.prepared[index]),
    }


def _scalars(kind: str, parameters: Parameters) -> dict[str, float]:
    return {f"{kind}_{name}": float(value) for name, value in parameters.items() if np.ndim(value) == 0}

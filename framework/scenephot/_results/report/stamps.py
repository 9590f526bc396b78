"""The few stamps that show most about a fit."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._results.report.drawing import draw_stamps
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.targets import Curve

RESIDUAL_SIGMA = 5.0  # at the ends of the colour scale
PSF_RESIDUAL = 0.02  # the same, as a share of the peak
HOST_SOFTENING = 0.05  # share of its peak up to which the host is shown on a linear scale
LEAST_PEAK = 2.2  # on the asinh scale, about 4σ: a stamp of bare noise is not stretched to white
LARGEST_SIDE = 64  # pixels shown; a wider stamp is thinned


@dataclass(frozen=True)
class Column:
    title: str
    image: str
    pictures: list[str]


def scene_columns(band: Band, curve: Curve) -> tuple[list[Column], str | None]:
    """Data, model and residual on up to six frames, and the host."""
    pictures = curve.pictures()
    data, model, weight, host = pictures.data, pictures.model, pictures.weight, pictures.host
    gain = np.array([band.series.exposures[frame].reduction.gain for frame in curve.frames])
    pull = np.where(weight > 0, data - model, np.nan) * np.sqrt(pixel_weight(weight, model, gain))
    chi2, fwhm = np.nanmean(pull**2, axis=(1, 2)), band.series.fwhm[curve.frames]
    on, off = np.flatnonzero(curve.on), np.flatnonzero(~curve.on)
    choices = {
        "brightest": on[np.argmax(curve.flux)],
        "faintest": on[np.argmin(curve.flux)],
        "worst fit": np.argmax(chi2),
        "best seeing": on[np.argmin(fwhm[on])],
        "worst seeing": on[np.argmax(fwhm[on])],
    } | ({"off": off[np.argmin(fwhm[off])]} if len(off) else {})
    titles: dict[int, list[str]] = {}
    for title, row in choices.items():
        titles.setdefault(int(row), []).append(title)
    columns, thin = [], slice(None, None, 1 + data.shape[-1] // (LARGEST_SIDE + 1))
    for row, words in titles.items():
        fitted = weight[row] > 0
        noise, shown = (
            np.median(weight[row][fitted]) ** -0.5,
            np.where(fitted, [data[row], model[row]], np.nan),
        )
        light = _stretched(shown - np.nanmin(shown[1]), noise)[:, thin, thin]
        residual = 0.5 + pull[row, thin, thin] / RESIDUAL_SIGMA / 2
        name = Path(band.series.exposures[curve.frames[row]].info.label).name
        columns.append(
            Column(
                ", ".join(words),
                name,
                draw_stamps(list(light), "cividis") + draw_stamps([residual], "RdBu_r"),
            )
        )
    if not host.size:
        return columns, None
    return columns, draw_stamps(
        [_stretched(host[None], HOST_SOFTENING * np.nanmax(host) or 1.0)[0, thin, thin]], "cividis"
    )[0]


def psf_columns(band: Band) -> list[Column]:
    """The stars' mean residual on the frames that the PSF fits best, typically and worst."""
    exposures = sorted(
        (band.series.exposures[i] for i in band.frames), key=lambda e: e.reduction.stars.psf_error
    )
    chosen = {"best": exposures[0], "typical": exposures[len(exposures) // 2], "worst": exposures[-1]}
    return [
        Column(
            f"{title}: misfit {exposure.reduction.stars.psf_error:.1%}",
            Path(exposure.info.label).name,
            draw_stamps([0.5 + exposure.reduction.stars.residual / PSF_RESIDUAL / 2], "RdBu_r"),
        )
        for title, exposure in chosen.items()
    ]


def _stretched(images: Array, noise: float) -> Array:
    """An asinh scale from -2σ to the last image's peak."""
    values = np.arcsinh(images / noise / 2) + np.arcsinh(1)
    stretched: Array = values / max(np.nanmax(values[-1]), LEAST_PEAK)
    return stretched

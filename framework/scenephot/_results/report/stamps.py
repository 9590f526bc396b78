"""The few stamps that show most about a fit."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._results.report.images import draw_light, draw_residual
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.targets import Curve, Pictures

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


@dataclass(frozen=True)
class ShownStamps:
    """One target's stamps in one band."""

    pictures: Pictures
    pull: Array  # (frames, n, n) the residual in σ; NaN where a pixel was not fitted
    chi2: Array  # (frames,) per pixel

    @classmethod
    def of(cls, band: Band, curve: Curve) -> "ShownStamps":
        pictures = curve.pictures()
        data, model, weight = pictures.data, pictures.model, pictures.weight
        gain = np.array([band.series.exposures[frame].reduction.gain for frame in curve.frames])
        pull = np.where(weight > 0, data - model, np.nan) * np.sqrt(pixel_weight(weight, model, gain))
        return cls(pictures, pull, np.nanmean(pull**2, axis=(1, 2)))

    def scaled(self, plane: int) -> tuple[Array, Array, Array]:
        """The data, the model and the residual of one frame, each from 0 to 1."""
        weight = self.pictures.weight[plane]
        light = np.where(weight > 0, [self.pictures.data[plane], self.pictures.model[plane]], np.nan)
        data, model = _stretched(light - np.nanmin(light[1]), noise=np.median(weight[weight > 0]) ** -0.5)
        return _thinned(data), _thinned(model), _thinned(0.5 + self.pull[plane] / RESIDUAL_SIGMA / 2)


def scene_columns(band: Band, curve: Curve) -> tuple[list[Column], str | None]:
    """Data, model and residual on up to six frames, and the host."""
    shown, fwhm = ShownStamps.of(band, curve), band.series.fwhm[curve.frames]
    on, off = np.flatnonzero(curve.on), np.flatnonzero(~curve.on)
    choices = {
        "brightest": on[np.argmax(curve.flux)],
        "faintest": on[np.argmin(curve.flux)],
        "worst fit": np.argmax(shown.chi2),
        "best seeing": on[np.argmin(fwhm[on])],
        "worst seeing": on[np.argmax(fwhm[on])],
    } | ({"off": off[np.argmin(fwhm[off])]} if len(off) else {})
    titles: dict[int, list[str]] = {}
    for title, plane in choices.items():
        titles.setdefault(int(plane), []).append(title)
    columns = []
    for plane, words in titles.items():
        data, model, residual = shown.scaled(plane)
        name = Path(band.series.exposures[curve.frames[plane]].info.label).name
        columns.append(
            Column(", ".join(words), name, [draw_light(data), draw_light(model), draw_residual(residual)])
        )
    if not (host := shown.pictures.host).size:
        return columns, None
    return columns, draw_light(_thinned(_stretched(host[None], HOST_SOFTENING * np.nanmax(host) or 1.0)[0]))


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
            [draw_residual(0.5 + exposure.reduction.stars.residual / PSF_RESIDUAL / 2)],
        )
        for title, exposure in chosen.items()
    ]


def _stretched(images: Array, noise: float) -> Array:
    """An asinh scale from -2σ to the last image's peak."""
    values = np.arcsinh(images / noise / 2) + np.arcsinh(1)
    stretched: Array = values / max(np.nanmax(values[-1]), LEAST_PEAK)
    return stretched


def _thinned(stamp: Array) -> Array:
    step = 1 + len(stamp) // (LARGEST_SIDE + 1)
    return stamp[::step, ::step]

"""A PSF model that follows a source's spectrum, and the colours for which it draws the targets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.psf import PSFModel
from scenephot._inputs.target import ColorCurve, Spectra, Target
from scenephot._stages.scene.band import Band
from scenephot._stages.series.exposure import Exposure


def follows_color(psf: PSFModel, exposures: Sequence[Exposure]) -> bool:
    """Whether the model draws some frame's sources by their colour."""
    with blamed(psf):
        return any(psf.for_color(exposure.reduction.psf, 0.0) is not None for exposure in exposures)


def with_psf_colors(band: Band, psf: PSFModel, targets: Sequence[Target]) -> Band:
    """The band, knowing which colour stands in it for each of the spectra that targets were given."""
    series = band.series
    if not follows_color(psf, series.exposures):
        return band
    parameters, colors = series.exposures[series.reference].reduction.psf, {}
    for target in targets:
        if isinstance(spectra := target.color, Spectra):
            with blamed(psf):
                found = np.array([psf.color_of(parameters, *one) for one in spectra.spectra], float)
            if (known := np.isfinite(found)).any():
                colors[target.name] = ColorCurve(tuple(np.array(spectra.mjd)[known]), tuple(found[known]))
    return replace(band, psf_follows_color=True, spectral_colors=colors)

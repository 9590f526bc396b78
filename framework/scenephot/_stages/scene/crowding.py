"""Stars in a crowd that only seem to vary, as a close companion is told apart on some frames only."""

import numpy as np

from scenephot._core.numerics import Array
from scenephot._stages.series.flux_scale import Ratios
from scenephot._stages.series.series import Series

LEAST_SHARED = 0.75  # of a star's changes, that its blend must show: 1 for a variable, under 0.5 for others
FEWEST_FRAMES = 6  # three terms are fitted


def truly_variable(series: Series, ratios: Ratios) -> Array:
    """`ratios.variable` (stars,), without the stars whose changes their companions make up for.

    A blend's light is the sum of all the points that a frame has fitted about the star, under a Gaussian
    whose σ is the usual FWHM. It changes with a variable star, and not with how the light was shared out.
    """
    variable, crowded = ratios.variable.copy(), series.tracks.each(lambda e: e.reduction.crowded)
    stars, frames = np.flatnonzero(variable), np.flatnonzero(crowded)
    blend, width = np.full((len(crowded), len(stars)), np.nan), np.median(series.fwhm)
    for frame in frames if len(stars) else ():
        points, mapping = (
            series.exposures[frame].reduction.surroundings.points,
            series.astrometry.mappings[frame],
        )
        for column, at in enumerate(mapping.apply(series.astrometry.position[stars])):
            square = np.sum((points.position - at) ** 2, axis=1) / (width * mapping.zoom) ** 2
            blend[frame, column] = np.exp(-square / 2) @ points.flux / series.ratio[frame]
    for star, light in zip(stars, blend.T, strict=True):
        change = ratios.residual[:, star] * ratios.flux[star]
        if (known := np.isfinite(change + light)).sum() >= FEWEST_FRAMES:
            design = np.c_[change, series.fwhm, np.ones(len(change))][known]
            variable[star] = np.linalg.lstsq(design, light[known])[0][0] > LEAST_SHARED
    return variable

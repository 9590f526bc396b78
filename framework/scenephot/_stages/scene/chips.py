"""Where a place on the sky falls on a mosaic: on which chips, and where on the focal plane."""

import numpy as np

from scenephot._core.affine import affine
from scenephot._core.numerics import Array
from scenephot._stages.series.series import Series


def frames_of(series: Series, points: Array) -> Array:
    """(points, frames), False for each chip of a mosaic that misses one of `points` (n, 2) on the reference.

    A camera with one CCD was aimed at the place, so all its frames belong to it, even those that miss.
    """
    own = np.ones((len(points), len(series.exposures)), bool)
    for frame, (exposure, mapping) in enumerate(
        zip(series.exposures, series.astrometry.mappings, strict=True)
    ):
        if len(exposure.info.chip.names) > 1:
            from_corner = mapping.apply(points) + 0.5
            own[:, frame] = np.all((from_corner >= 0) & (from_corner <= exposure.info.shape[::-1]), axis=1)
    return own


def on_focal_plane(series: Series, frame: int, points: Array) -> Array:
    """Where `points` (n, 2) of the reference fell when a frame was taken; NaN if its chip has no place."""
    place = series.exposures[frame].info.chip.place
    if place is None:
        return np.full(points.shape, np.nan)
    return affine(place, series.astrometry.mappings[frame].apply(points))

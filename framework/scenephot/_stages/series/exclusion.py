"""Finding a star that the user excludes on each frame of a series."""

from dataclasses import fields, replace

import numpy as np

from scenephot._core.numerics import Array
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.frame.stars import is_among
from scenephot._stages.series.series import Series


def find_star(series: Series, radec: Array, within: float) -> tuple[Array, dict[str, Array]]:
    """The frames' star that is nearest to a place, whether or not the series kept it.

    Parameters
    ----------
    radec : (2,)
        Degrees.
    within : float
        Arcseconds. The stars' FWHM takes its place if that is larger.

    Returns
    -------
    radec : (2,)
        Of the nearest star; NaN if the frames have none.
    pixels : dict of (2,)
        Its x and y on each frame that shows it, by the frame's label; none unless it lies `within` reach.
    """
    at = series.tie.to_pixel(radec[None])
    on_reference, on_frames = _nearest_on_each(series, at) if np.isfinite(at).all() else (at, at)
    distance = np.linalg.norm(on_reference - at, axis=1)
    if not np.isfinite(distance).any():
        return np.full(2, np.nan), {}
    # Where a frame lacks the star, its nearest is a neighbour.
    star = on_reference[np.nanargmin(distance)]
    same = np.linalg.norm(on_reference - star, axis=1) < series.fwhm
    same &= np.nanmin(distance) < max(within / series.tie.plate.scale, np.median(series.fwhm))
    pixels = {series.exposures[frame].info.label: on_frames[frame] for frame in np.flatnonzero(same)}
    return series.tie.to_sky(star[None])[0], pixels


def _nearest_on_each(series: Series, at: Array) -> tuple[Array, Array]:
    """Each frame's star nearest to `at` (1, 2): on the reference and on the frame, both (frames, 2)."""
    on_reference, on_frames = np.full((2, len(series.exposures), 2), np.nan)
    for frame, (exposure, mapping) in enumerate(
        zip(series.exposures, series.astrometry.mappings, strict=True)
    ):
        if len(stars := exposure.reduction.stars.position):
            on_frames[frame] = stars[np.linalg.norm(stars - mapping.apply(at), axis=1).argmin()]
            on_reference[frame] = mapping.invert(on_frames[frame][None])[0]
    return on_reference, on_frames


def without_stars(reduction: Reduction, pixels: Array) -> Reduction:
    """With the stars at `pixels` (n, 2) no longer among its stars. They are still masked as neighbours."""
    stars = reduction.stars
    kept = ~is_among(stars.position, pixels, reduction.fwhm)
    per_star = [field.name for field in fields(stars) if field.name not in ("psf_error", "residual")]
    return replace(reduction, stars=replace(stars, **{name: getattr(stars, name)[kept] for name in per_star}))

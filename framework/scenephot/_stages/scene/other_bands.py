"""What one band takes from another: a tie to its sky, and the shape of a host that it shows alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.targets import Curve
from scenephot._stages.series.series import Series
from scenephot._stages.series.sky_tie import SkyTie

MATCH_FWHMS, LEAST_MATCH_PIXELS = 0.5, 1.5  # within which stars of two bands are the same star
MOST_HOST_FRAMES = 20  # the sharpest; the host's colours then limit what is learnt, and not its noise


def tie_through(series: Series, other: Series) -> SkyTie:
    """The series' tie, corrected to the other's sky by the stars that they share, at a common epoch."""
    epoch = (series.astrometry.epoch + other.astrometry.epoch) / 2
    stars = other.tie.to_sky(other.astrometry.at(epoch))
    radius = max(MATCH_FWHMS * series.fwhm[series.reference], LEAST_MATCH_PIXELS)
    return series.tie.matched(series.astrometry.at(epoch), series.astrometry.position_error, stars, radius)[0]


def best_host_band(curves: Mapping[Band, Curve]) -> Band | None:
    """The band whose own frames show the target's host most clearly; None if none does."""
    clarity = {
        band: np.median(curve.host_flux) / np.sqrt(np.median(curve.sky_covariance.diagonal())) * np.sqrt(off)
        for band, curve in curves.items()
        if (off := np.count_nonzero(~curve.on)) and not curve.host_inferred
    }
    return max(clarity, key=lambda band: clarity[band], default=None)


def host_frames(band: Band, targets: Sequence[Target]) -> Array:
    """The band's best frames on which none of the targets shines."""
    series = band.series
    dark = ~np.any([series.is_on(target) for target in targets], axis=0)
    frames = band.frames[dark[band.frames]]
    return np.sort(frames[np.argsort(series.fwhm[frames], kind="stable")[:MOST_HOST_FRAMES]])


def place_on(other: Series, series: Series, positions: Array) -> tuple[Array, Array]:
    """Where points (n, 2) of the series' reference lie on the other's, and the map's Jacobians (n, 2, 2)."""
    tie = tie_through(series, other)
    places, *moved = (other.tie.to_pixel(tie.to_sky(positions + step)) for step in np.eye(3, 2, -1))
    return places, np.stack(moved, axis=2) - places[..., None]


def in_terms_of(stamps: Stamps, jacobian: Array) -> Stamps:
    """Another band's stamps, in terms of this one's reference."""
    return replace(stamps, jacobian=stamps.jacobian @ jacobian)

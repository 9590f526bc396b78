"""The same star on every frame."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenephot._core.affine import affine
from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import Array, field_terms
from scenephot._core.transform import Transform
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.series.linking import Chart
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.matching import nearest_pairs
from scenephot._stages.series.registration import Registered

LEAST_SHARE = 0.2  # of some camera's frames that cover it, on which a star must be found
EXTENDED = 0.02  # in ln size: wider than the stars about it by this much, it is a galaxy or a double
LINK_FWHMS, LEAST_LINK_RADIUS = 0.6, 1.5  # pixels; two stars nearer than this are one object on the frame
SEED_SLACK = 1.5  # widens the first match, which has only the affine seed
SIZE_ERROR, LEAST_SIZE_ERROR = 1.5, 0.01  # adaptive moments give ln size to 1.5 / (S/N), and at best to 1%
STARS_PER_SIZE_TERM = 8  # with fewer, the trend of size over the field would take up a galaxy


@dataclass(frozen=True)
class Tracks:
    exposures: tuple[Registered, ...]
    row: Array  # (frames, stars) in each frame's stars; -1 where it was not found
    position: Array  # (stars, 2) on the anchor, to about a pixel

    @cached_property
    def cameras(self) -> tuple[str, ...]:
        """Their names, in the order of their first frames."""
        return tuple(dict.fromkeys(camera_names(self.exposures)))

    @cached_property
    def camera(self) -> Array:
        """Each frame's, as an index in `cameras`."""
        return np.array([self.cameras.index(name) for name in camera_names(self.exposures)])

    def share_by_camera(self) -> Array:
        """The share of each camera's frames on which each star was found, (cameras, stars)."""
        return np.array([np.mean(self.row[self.camera == one] >= 0, 0) for one in range(len(self.cameras))])

    def select(self, frames: Array | slice = slice(None), stars: Array | slice = slice(None)) -> "Tracks":
        exposures = tuple(self.exposures[i] for i in np.arange(len(self.exposures))[frames])
        return replace(
            self, exposures=exposures, row=self.row[frames][:, stars], position=self.position[stars]
        )

    def gather(self, values: Callable[[Reduction], Array]) -> Array:
        """One value (or more) for each of a frame's stars, as (frames, stars, ...); NaN where not found."""
        table = np.array(
            [values(e.reduction)[rows] for e, rows in zip(self.exposures, self.row, strict=True)], float
        )
        table[self.row < 0] = np.nan
        return table

    def each(self, value: Callable[[Registered], float]) -> Array:
        """One value a frame."""
        return np.array([value(exposure) for exposure in self.exposures])


def camera_names(exposures: Sequence[Registered]) -> list[str]:
    """For each frame. A camera that has two filters for one band counts as two."""
    pairs = [(exposure.info.camera, exposure.info.band) for exposure in exposures]
    filters = Counter(camera for camera, _ in set(pairs))
    return [camera if filters[camera] == 1 else f"{camera} ({band})" for camera, band in pairs]


def link_stars(exposures: Sequence[Registered], transform: Transform) -> Tracks:
    """Match each frame's stars to those known so far, richest frame first."""
    known, found = np.zeros((0, 2)), {}
    for exposure in sorted(exposures, key=lambda e: -len(e.reduction.stars.flux)):
        seen, mapping = exposure.reduction.stars.position, Mapping(exposure.seed)
        radius = max(LEAST_LINK_RADIUS, LINK_FWHMS * exposure.reduction.fwhm)
        stars, rows = nearest_pairs(mapping.apply(known), seen, SEED_SLACK * radius)
        for _ in range(2):  # the second reaches corners that distortion hid from the first
            if len(before := stars):
                mapping = mapping.refitted(transform, known[stars], seen[rows], np.ones(len(rows)))
                stars, rows = nearest_pairs(mapping.apply(known), seen, radius)
            if np.array_equal(stars, before):
                break
        new = np.delete(np.arange(len(seen)), rows)
        found[exposure] = np.r_[stars, len(known) + np.arange(len(new))], np.r_[rows, new]
        known = np.r_[known, mapping.invert(seen[new])] if len(new) else known

    count = np.bincount(np.concatenate([stars for stars, _ in found.values()]))
    common = count >= min(
        2, count.max(), len(exposures) - 1
    )  # of two frames, either may hold the catalog's stars
    row = np.full((len(exposures), common.sum()), -1)
    for frame, exposure in enumerate(exposures):
        stars, rows = found[exposure]
        row[frame, (np.cumsum(common) - 1)[stars[common[stars]]]] = rows[common[stars]]
    tracks = Tracks(tuple(exposures), row, known[common])
    share = _share_where_covered(tracks)
    tracks = tracks.select(stars=share.max(axis=0) >= min(LEAST_SHARE, share.max()))
    return tracks.select(stars=~_extended(tracks))


def _share_where_covered(tracks: Tracks) -> Array:
    """(cameras, stars): on what share of the camera's frames that cover a star it was found."""
    found = tracks.row >= 0
    covered = found | [Chart.of(one).holds(affine(one.seed, tracks.position)) for one in tracks.exposures]
    own = tracks.camera == np.arange(len(tracks.cameras))[:, None]
    return np.asarray(own @ found.astype(float) / np.maximum(own @ covered.astype(float), 1))


def size_excess(tracks: Tracks) -> tuple[Array, Array]:
    """ln(size / the frame's IQ) and its error, each (frames, stars)."""
    excess = tracks.gather(lambda r: np.log(r.objects.size[r.stars.index] / r.iq))
    return excess, tracks.gather(
        lambda r: np.hypot(SIZE_ERROR / r.objects.snr[r.stars.index], LEAST_SIZE_ERROR)
    )


def _extended(tracks: Tracks) -> Array:
    """Compact galaxies pass for stars on one frame; the mean of many frames shows them."""
    excess, error = size_excess(tracks)
    weight = np.nansum(error**-2, axis=0)
    mean, error = np.nansum(excess / error**2, axis=0) / weight, weight**-0.5
    fit = robust_fit(field_terms(tracks.position, STARS_PER_SIZE_TERM), mean, error)
    extended: Array = ~fit.used & (fit.residual > EXTENDED)
    return extended

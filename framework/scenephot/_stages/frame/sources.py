"""Which objects a frame holds, and which of them are stars."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.numerics import FWHM_PER_SIGMA, Array
from scenephot._stages.frame.background import plane_under
from scenephot._stages.frame.clump import are_hits, mean_moments, select_stars
from scenephot._stages.frame.moments import size_of
from scenephot._stages.frame.objects import SMOOTHING, Objects, measure_objects, within_reach
from scenephot._stages.frame.points import Draw
from scenephot._stages.frame.preparation import Prepared
from scenephot._stages.frame.stars import stamp_half
from scenephot._stages.frame.surroundings import Surroundings

MOST_OBJECTS, MOST_STARS = 1200, 500  # the brightest; more add time and no precision
WINDOWS = (12, 32)  # pixels about a peak; the wide one is for defocused or very finely sampled frames
STEEPEST = 1.5  # drop from a peak to the pixels beside it, over its smoothed height; a cosmic ray has 2 to 4
OWN_PEAKS = 0.75  # FWHMs from a star; a companion so near has no peak of its own
WINDOW_FWHMS = 1.5  # that a window must hold to either side


@dataclass(frozen=True)
class Sources:
    """A frame's objects, without cosmic rays.

    Attributes
    ----------
    objects : Objects
        As `measure_objects` gives them, smoothing included.
    stars : (n,) int
        Indices in `objects`, brightest first.
    moments : (3,)
        Of a star, smoothing included, in pixels²; NaN where there is neither a star nor a known PSF.
    """

    objects: Objects
    stars: Array
    moments: Array

    @classmethod
    def of(cls, objects: Objects, expected: Array | None) -> "Sources":
        """`expected` are the moments of a PSF that is known beforehand."""
        stars = select_stars(objects, expected)[:MOST_STARS]
        if not len(stars):
            return cls(objects, stars, np.full(3, np.nan) if expected is None else expected)
        moments = mean_moments(objects[stars])
        keep = ~are_hits(objects, moments)
        keep[stars] = True
        return cls(objects[keep], (np.cumsum(keep) - 1)[stars], moments)

    @property
    def fwhm(self) -> float:
        """Of the stars, in pixels; a few percent too large where they are undersampled."""
        return FWHM_PER_SIGMA * float(np.sqrt(size_of(self.moments) ** 2 - SMOOTHING))


def find_sources(frame: Prepared, expected: Array | None) -> Sources:
    """From the frame's peaks, in the narrowest window that holds its stars."""
    for half in WINDOWS:
        sources = Sources.of(_objects_at(frame, frame.peaks[:MOST_OBJECTS], half), expected)
        if WINDOW_FWHMS * sources.fwhm < half:
            break
    return sources


def moments_at(frame: Prepared, stars: Array) -> Array | None:
    """The mean moments (3,) of the objects at these pixels (n, 2); None if none can be measured."""
    objects = _objects_at(frame, stars, WINDOWS[0])
    return mean_moments(objects) if len(objects) else None


def _objects_at(frame: Prepared, at: Array, half: int) -> Objects:
    """Each is measured over a plane where it lies on diffuse light."""
    cutouts, diffuse = frame.cut(at, half + 1), frame.on_diffuse_light(at)
    if diffuse.any():
        lit = cutouts[diffuse]
        cutouts.data[diffuse] -= np.where(lit.weight > 0, plane_under(lit.data, lit.weight), 0)
    return measure_objects(cutouts)


def distinct_peaks(frame: Prepared, sources: Sources) -> Array:
    """The frame's peaks (n, 2), with one at each star's centroid in place of all that lie on that star.

    A defocused or trailed star has several, which would pass for close companions.
    """
    stars, peaks = sources.objects.position[sources.stars], frame.peaks.copy()
    peak, star, _ = within_reach(peaks, stars, OWN_PEAKS * sources.fwhm)
    highest = np.full(len(stars), len(peaks))
    np.minimum.at(highest, star, peak)
    peaks[peak] = np.clip(np.round(stars[star]), 0, np.subtract(frame.cleaning.shape[::-1], 1))
    return np.delete(peaks, np.setdiff1d(peak, highest), axis=0)


def stray_peaks(frame: Prepared, sources: Sources) -> Objects:
    """The peaks that gave no object, such as those beside a brighter star, with a star's shape."""
    peaks, height = frame.peaks[:MOST_OBJECTS], frame.heights[:MOST_OBJECTS]
    (x, y), data = peaks.T, frame.pixels.data
    drop = data[y, x] - np.minimum(data[y, x - 1] + data[y, x + 1], data[y - 1, x] + data[y + 1, x]) / 2
    stray = drop < STEEPEST * height
    objects = sources.objects
    stray[within_reach(peaks, objects.position, np.maximum(FWHM_PER_SIGMA * objects.size, 1) / 2)[0]] = False
    height, noise, each = height[stray], frame.cleaning.sky.typical_noise, np.ones(stray.sum())
    area = np.pi * float(size_of(sources.moments)) ** 2
    return Objects(
        position=peaks[stray],
        moments=np.outer(each, sources.moments),
        flux=2 * area * height,
        snr=height * np.sqrt(area) / noise,
        peak=height,
        noise=noise * each,
        lost=each,
    )


def isolated_objects(frame: Prepared, around: Surroundings, at: Array, draw: Draw) -> Objects:
    """The objects `at` (n, 2), measured without their companions and the smooth light under them."""
    cutouts = frame.cut(at, max(stamp_half(around.fwhm), WINDOWS[0] + 1))
    foreign = around.foreign(cutouts, at, frame.on_diffuse_light(at), draw)
    return measure_objects(replace(foreign.removed_from(cutouts), weight=cutouts.weight))


def remeasured_on_diffuse(
    frame: Prepared, sources: Sources, around: Surroundings, draw: Draw, expected: Array | None
) -> Sources:
    """With the objects on a galaxy or a glow measured again, now that the PSF tells them from it."""
    peaks = frame.peaks[:MOST_OBJECTS]
    at = peaks[frame.on_diffuse_light(peaks)].astype(float)
    peak, centroid, _ = within_reach(at, sources.objects.position, around.fwhm / 2)
    at[peak] = sources.objects.position[centroid]
    elsewhere = sources.objects[~frame.on_diffuse_light(sources.objects.position)]
    return Sources.of(elsewhere.merged(isolated_objects(frame, around, at, draw)), expected)

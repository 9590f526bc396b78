"""A frame's PSF, fitted to stars from which the light about them is taken out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array, Parameters
from scenephot._core.pixels import Cutouts
from scenephot._core.psf import PSFModel, StarStamps
from scenephot._stages.frame.background import plane_under
from scenephot._stages.frame.crowd import Crowd, is_crowded
from scenephot._stages.frame.moments import fit_gaussians, size_of
from scenephot._stages.frame.objects import SMOOTHING, measure_objects
from scenephot._stages.frame.points import Points
from scenephot._stages.frame.preparation import Prepared
from scenephot._stages.frame.sources import (
    MOST_OBJECTS,
    Sources,
    distinct_peaks,
    find_sources,
    isolated_objects,
    moments_at,
    remeasured_on_diffuse,
    stray_peaks,
)
from scenephot._stages.frame.stars import is_among, psf_stars, stamp_half
from scenephot._stages.frame.surroundings import Surroundings

GUESSED_FWHM = 3.0  # pixels, given to a PSF that is known beforehand
COMPANION_ERROR = 0.05  # of what a subtracted companion would have added to a star's flux
SMOOTH_SHARE = 0.5  # of the stars; with so many on smooth sky, the others are not needed for the PSF
MOST_COMPANIONS = 0.25  # of its flux: in a crowd, what has more may be a part of a galaxy
CROWD_ROUNDS = ((False, True), (True, False))  # a PSF is fitted after each group; True looks for more stars
FINE_SAMPLES, FINE_SIGMAS = 16, 5.0  # to either side of a PSF whose size is measured, and their extent
TRIAL_HALF, TRIAL_PHASE = (
    33,
    0.25,
)  # pixels: the widest of `WINDOWS`, and a star's typical place in one


@dataclass(frozen=True)
class FittedPSF:
    """A PSF plugin with what it fitted to one frame."""

    model: PSFModel
    parameters: Parameters
    stars: Array  # (n, 2) the pixels of those that it was fitted to

    @classmethod
    def to(cls, stars: StarStamps, model: PSFModel) -> "FittedPSF":
        with blamed(model):
            parameters = {name: np.asarray(value) for name, value in model.fit(stars).items()}
        return cls(model, parameters, stars.position)

    def draw(self, at: Array, dx: Array, dy: Array) -> Array:
        with blamed(self.model):
            return self.model.draw(self.parameters, at, dx, dy)

    def gradient(self, at: Array, dx: Array, dy: Array) -> Array:
        with blamed(self.model):
            return self.model.gradient(self.parameters, at, dx, dy)

    def image_quality(self, at: Array, guess: float) -> float:
        """σ_IQ = det(M)^¼ in pixels, of the mean PSF `at` (n, 2), drawn finely against aliasing."""
        step = FINE_SIGMAS * guess / FINE_SAMPLES
        offsets = np.tile(step * np.arange(-FINE_SAMPLES, FINE_SAMPLES + 1), (len(at), 1))
        image = self.draw(at, offsets, offsets).mean(axis=0, keepdims=True)
        return step * float(size_of(fit_gaussians(image, guess / step).moments[0]))

    def as_object(self, shape: tuple[int, int]) -> Array:
        """The moments (3,) that `measure_objects` finds for a star in the frame's middle."""
        offsets = np.arange(-TRIAL_HALF, TRIAL_HALF + 1.0)[None]
        middle, shifted = np.array([shape[::-1]]) / 2, offsets + TRIAL_PHASE
        image = self.draw(middle, shifted, shifted).astype(np.float32)
        star = measure_objects(Cutouts(image, np.ones_like(image), image > np.inf, offsets, offsets))
        if not len(star):
            raise Unusable(
                "its PSF does not look like a star: it is narrower than a pixel, very wide, or ragged"
            )
        return np.asarray(star.moments[0])


@dataclass(frozen=True)
class Isolated:
    """A frame's stars without the light about them.

    Attributes
    ----------
    cutouts : Cutouts
        Less companions and background.
    stamps : StarStamps
        The same, with other objects masked.
    lit : (stars, n, n) bool
        True where a neighbour, masked or subtracted, is brighter than the sky's noise.
    companions, confusion : (stars,)
        What subtracted companions would have added to each flux, and what is in doubt, as shares of it.
    """

    cutouts: Cutouts
    stamps: StarStamps
    lit: Array
    companions: Array
    confusion: Array


@dataclass(frozen=True)
class FrameModel:
    """A frame as far as it is understood. Each step returns a better one.

    Attributes
    ----------
    frame : Prepared
    sources : Sources
    crowd : Points
        All its stars if it is crowded, and otherwise none.
    psf : FittedPSF, or None
        None until one is fitted.
    expected : (3,), or None
        A star's moments, if the PSF or some stars are known beforehand.
    gain : float
        Electrons per count.
    excluded : (n, 2)
        The pixels of stars that the PSF must not be fitted to.
    """

    frame: Prepared
    sources: Sources
    crowd: Points
    psf: FittedPSF | None
    expected: Array | None
    gain: float
    excluded: Array

    @cached_property
    def surroundings(self) -> Surroundings:
        """A crowd is subtracted whole; on any other frame, every object is masked."""
        sources, noise = self.sources, self.frame.cleaning.sky.typical_noise
        masked = (
            sources.objects[:0] if len(self.crowd) else sources.objects + stray_peaks(self.frame, sources)
        )
        return Surroundings(self.crowd, masked.narrowed(SMOOTHING), sources.fwhm, noise, self.gain)

    def isolated(self, rows: Array) -> Isolated:
        """Of the objects with these indices."""
        around, stars = self.surroundings, self.sources.objects[rows]
        at, diffuse = stars.position, self.frame.on_diffuse_light(stars.position)
        cutouts = self.frame.cut(at, stamp_half(around.fwhm))
        lit = masked = around.masked(cutouts, at)
        companions, doubt = np.zeros(len(at)), around.unsubtracted(at) ** 2
        if self.psf is None and diffuse.any():
            cutouts.data[diffuse] -= plane_under(cutouts.data[diffuse], (cutouts.weight * ~masked)[diffuse])
        elif self.psf is not None and (diffuse.any() or len(around.points)):
            foreign = around.foreign(cutouts, at, diffuse, self.psf.draw)
            companions = foreign.companion_flux(cutouts.distance(at) / np.float32(around.fwhm))
            cutouts = foreign.removed_from(cutouts)
            lit = masked | ((foreign.light > around.noise) & ~diffuse[:, None, None])
            doubt += foreign.flux_variance + (COMPANION_ERROR * companions) ** 2
        unlit = replace(cutouts, weight=np.where(masked, 0, cutouts.weight))
        stamps = _stamps(self.frame, unlit, Points(at, stars.flux), fwhm=around.fwhm, gain=self.gain)
        return Isolated(cutouts, stamps, lit, companions / stars.flux, np.sqrt(doubt) / stars.flux)

    def with_psf(self, model: PSFModel, stars: Isolated) -> "FrameModel":
        if not model.needs_stars:
            return self
        allowed = ~is_among(stars.stamps.position, self.excluded, self.sources.fwhm)
        if not allowed.any():
            raise Unusable("its only stars are excluded, so it has none for its PSF")
        rows = slice(None) if allowed.all() else allowed  # which spares a copy
        return replace(
            self, psf=FittedPSF.to(psf_stars(stars.stamps.select(rows), stars.confusion[rows]), model)
        )


def model_frame(
    frame: Prepared, model: PSFModel, gain: float, known_stars: Array | None, excluded: Array
) -> tuple[FrameModel, Isolated]:
    """The frame with its PSF, and its stars. Raises `Unusable` if the PSF needs stars and there is none."""
    psf, expected, none = None, None, Points(np.zeros((0, 2)), np.zeros(0))
    if not model.needs_stars:
        cutouts = frame.cut(none.position, stamp_half(GUESSED_FWHM))
        psf = FittedPSF.to(_stamps(frame, cutouts, none, fwhm=GUESSED_FWHM, gain=gain), model)
        expected = psf.as_object(frame.cleaning.shape)
    elif known_stars is not None:
        expected = moments_at(frame, known_stars)
    sources = find_sources(frame, expected)
    if psf is None and not len(sources.stars):
        raise Unusable(_why_no_stars(frame, sources))
    found = FrameModel(frame, sources, crowd=none, psf=psf, expected=expected, gain=gain, excluded=excluded)

    at = sources.objects.position[sources.stars]
    if is_crowded(at, distinct_peaks(frame, sources), sources.fwhm):
        found = _deblended(found.with_psf(model, found.isolated(sources.stars)), model)
    elif frame.on_diffuse_light(frame.peaks[:MOST_OBJECTS]).any():
        found = _on_diffuse_light(found, model, ~frame.on_diffuse_light(at))
    else:
        stars = found.isolated(sources.stars)
        return found.with_psf(model, stars), stars
    return found, found.isolated(found.sources.stars)


def _on_diffuse_light(found: FrameModel, model: PSFModel, smooth: Array) -> FrameModel:
    """A first PSF tells stars from the galaxy under them. `smooth` is True for the stars off the galaxy."""
    enough = smooth.sum() >= SMOOTH_SHARE * len(smooth)
    found = found.with_psf(
        model, found.isolated(found.sources.stars[smooth] if enough else found.sources.stars)
    )
    assert found.psf
    sources = remeasured_on_diffuse(
        found.frame, found.sources, found.surroundings, found.psf.draw, found.expected
    )
    if not len(sources.stars):
        return found
    found = replace(found, sources=sources)
    return found if enough else found.with_psf(model, found.isolated(sources.stars))


def _deblended(found: FrameModel, model: PSFModel) -> FrameModel:
    """Fit all the stars, then the sky under them, then the PSF with their companions subtracted, in turn."""
    points = None
    for searches in CROWD_ROUNDS:
        assert found.psf
        psf, frame = found.psf, found.frame
        crowd = Crowd(*frame.whole(), found.gain, found.sources.fwhm, frame.cleaning.sky.typical_noise)
        points = crowd.seeded(distinct_peaks(frame, found.sources), psf.draw) if points is None else points
        for search in searches:
            points = crowd.refined(points, psf.draw, psf.gradient, search)
        found = replace(found, frame=frame.with_sky_under(crowd.light(points, psf.draw)), crowd=points)
        at = points.position[:MOST_OBJECTS]
        sources = Sources.of(isolated_objects(found.frame, found.surroundings, at, psf.draw), found.expected)
        found = replace(found, sources=sources) if len(sources.stars) else found
        stars = found.isolated(found.sources.stars)
        found = found.with_psf(model, stars)
    clear = stars.companions <= max(MOST_COMPANIONS, stars.companions.min())
    return replace(found, sources=replace(found.sources, stars=found.sources.stars[clear]))


def _stamps(frame: Prepared, cutouts: Cutouts, stars: Points, fwhm: float, gain: float) -> StarStamps:
    return StarStamps(
        data=cutouts.data,
        weight=cutouts.weight,
        x=cutouts.x,
        y=cutouts.y,
        position=stars.position,
        flux=stars.flux,
        fwhm=fwhm,
        gain=gain,
        shape=frame.cleaning.shape,
    )


def _why_no_stars(frame: Prepared, sources: Sources) -> str:
    """What was seen. The frame alone cannot show whether cloud, focus or the pointing is the cause."""
    objects = sources.objects
    if not len(frame.peaks):
        return "no stars: nothing on the frame stands out of the sky's noise"
    if not len(objects):
        return f"no stars: none of its {len(frame.peaks)} detections has a star's shape"
    spoiled = int(np.sum(~objects.whole))
    return (
        f"no stars: of its {len(objects)} objects, {spoiled} are saturated or on bad pixels "
        f"and {len(objects) - spoiled} are too faint to show their shape"
    )

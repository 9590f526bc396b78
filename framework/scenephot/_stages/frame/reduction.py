"""From a frame's pixels to its sky, objects, PSF and stars."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import FWHM_PER_SIGMA, Array, Parameters
from scenephot._core.pixels import Cutouts, Pixels
from scenephot._core.psf import PSFModel
from scenephot._stages.frame.cleaning import Cleaning
from scenephot._stages.frame.gain import first_gain, settle_gain, star_gain, suits_sky
from scenephot._stages.frame.modelling import FrameModel, Isolated, model_frame
from scenephot._stages.frame.moments import size_of
from scenephot._stages.frame.objects import SMOOTHING, Objects
from scenephot._stages.frame.points import Points
from scenephot._stages.frame.preparation import prepare
from scenephot._stages.frame.sources import find_sources
from scenephot._stages.frame.stars import FrameStars, StarFit, fit_stars, measure_apertures
from scenephot._stages.frame.surroundings import Surroundings

NO_STARS = np.zeros((0, 2))
SIZED_STARS = 8  # at whose positions the PSF gives the frame's image quality
STARS_FROM_SERIES = (
    "Its narrowest objects do not recur on the sky, so its stars were chosen among those that do."
)


@dataclass(frozen=True)
class FirstGuess:
    """A frame's objects, and the indices (n,) of those that it took for stars."""

    objects: Objects
    stars: Array


class NoPSF(Unusable):
    """No PSF could be fitted to the stars of a first `guess`, which other frames may yet correct."""

    def __init__(self, reason: str, guess: FirstGuess) -> None:
        super().__init__(reason)
        self.guess = guess


@dataclass(frozen=True)
class Reduction:
    """All that later stages know of a frame, short of its pixels.

    Attributes
    ----------
    cleaning : Cleaning
        Its sky, and all else that turns pixels into cut-outs.
    objects : Objects
        Its brightest stars and galaxies.
    stars : FrameStars
        Those of them that are stars. There may be none if the PSF needs none.
    surroundings : Surroundings
        What is subtracted or masked about a source that has no host.
    psf : dict of str to array
        What the PSF plugin fitted.
    psf_stars : (n, 2)
        The pixels of the stars that it was given.
    iq : float
        The image quality: the σ of the Gaussian that best fits the PSF, in pixels.
    gain, gain_error : float
        Electrons per count, and the relative error as in `Gain`.
    crowded : bool
        Whether all its stars had to be fitted together.
    notes : tuple of str
        What had to be repaired or assumed.
    starless : bool
        True if the PSF model would need stars, and the PSF came from the frame's file or from `psf_shape`.
    psf_shape : (4,), or empty
        As `PSFModel.from_shape` takes it, for a PSF that is to be fitted in the scene.
    """

    cleaning: Cleaning
    objects: Objects
    stars: FrameStars
    surroundings: Surroundings
    psf: Parameters
    psf_stars: Array
    iq: float
    gain: float
    gain_error: float
    crowded: bool
    notes: tuple[str, ...]
    starless: bool = False
    psf_shape: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def fwhm(self) -> float:
        return self.iq * FWHM_PER_SIGMA

    @property
    def shape(self) -> tuple[int, int]:
        return self.cleaning.shape

    @property
    def psf_error(self) -> float:
        return self.stars.psf_error

    @property
    def noise_factor(self) -> float:
        return self.cleaning.sky.noise_factor

    def bright_objects(self) -> Array:
        """Positions (n, 2) of the unsaturated stars and galaxies, highest peak first."""
        positions: Array = self.objects.position[self.objects.whole]
        return positions

    def cut(self, pixels: Pixels, centres: Array, half: int, origin: tuple[int, int]) -> Cutouts:
        """As `Cleaning.cut`, from pixels as they were read."""
        return self.cleaning.cut(self.cleaning.repairs.apply(pixels, origin), centres, half, origin)


def reduce_pixels(
    pixels: Pixels,
    gain: float | None,
    saturation: float | None,
    model: PSFModel,
    box: int,
    threshold: float,
    known_stars: Array | None = None,
    excluded_stars: Array = NO_STARS,
) -> Reduction:
    """Reduce a frame, or raise `Unusable`.

    Parameters
    ----------
    pixels : Pixels
        The whole frame.
    gain, saturation : float, or None
        As the header states them, in electrons per count and in counts. The pixels may overrule both.
    model : PSFModel
        The plugin that fits the PSF.
    box : int
        The side of the boxes in which the sky is measured, in pixels.
    threshold : float
        The significance at which an object is detected, in σ.
    known_stars : (n, 2), optional
        Pixels at which other frames have shown stars to be. The frame's stars are the objects like those.
    excluded_stars : (n, 2), optional
        The pixels of stars that the PSF must not be fitted to.
    """
    frame = prepare(pixels, gain, saturation, box, threshold)
    try:
        found, stars = model_frame(
            frame, model, first_gain(gain, frame.cleaning.sky), known_stars, excluded_stars
        )
        assert found.psf
        fit = fit_stars(stars.stamps, found.psf.draw, found.psf.gradient)
        if not model.needs_stars:
            fit = fit.without_galaxies()
        elif not fit.good.any():
            raise Unusable(f"the PSF fits none of its {len(fit.good)} star-like objects")
    except Unusable as reason:
        sources = find_sources(frame, None)
        raise NoPSF(str(reason), FirstGuess(sources.objects.narrowed(SMOOTHING), sources.stars)) from None

    sky, sources = found.frame.cleaning.sky, found.sources
    weight = stars.stamps.select(fit.good, fit.light.shape[-1] // 2).weight
    shown = (
        None
        if suits_sky(gain, sky)
        else star_gain(fit.residual[fit.good], fit.light[fit.good], weight, sources.fwhm, sky)
    )
    settled, notes = settle_gain(gain, sky, shown)
    at = (
        fit.position[fit.good][:SIZED_STARS] if fit.good.any() else np.array([frame.cleaning.shape[::-1]]) / 2
    )
    iq = found.psf.image_quality(at, sources.fwhm / FWHM_PER_SIGMA)
    return Reduction(
        cleaning=found.frame.cleaning,
        objects=sources.objects.narrowed(float(size_of(sources.moments)) ** 2 - iq**2),
        stars=_frame_stars(sources.stars, stars, fit, iq),
        surroundings=replace(_surroundings(found, fit), gain=settled.value),
        psf=found.psf.parameters,
        psf_stars=found.psf.stars,
        iq=iq,
        gain=settled.value,
        gain_error=settled.error,
        crowded=bool(len(found.crowd)),
        notes=(*frame.notes, *notes, *(() if known_stars is None else (STARS_FROM_SERIES,))),
    )


def _frame_stars(index: Array, stars: Isolated, fit: StarFit, iq: float) -> FrameStars:
    good = fit.good
    aperture_flux, aperture_flags = measure_apertures(stars.cutouts, stars.stamps.position, stars.lit, iq)
    return FrameStars(
        index=index[good],
        position=fit.position[good],
        position_error=np.sqrt(fit.variance[good, 1:].mean(axis=1)),
        flux=fit.flux[good],
        aperture_flux=aperture_flux[good],
        aperture_flags=aperture_flags[good],
        confusion=stars.confusion[good],
        psf_error=fit.psf_error(),
        residual=fit.mean_residual(),
    )


def _surroundings(found: FrameModel, fit: StarFit) -> Surroundings:
    """Outside a crowd, the stars are subtracted from one another now that their fluxes are known."""
    around = found.surroundings
    if len(around.points):
        return around
    others = np.setdiff1d(np.arange(len(around.others)), found.sources.stars[fit.good])
    return replace(around, points=Points(fit.position, fit.flux)[fit.good], others=around.others[others])

"""One flux scale for a band: each camera's frames are tied together by its stars, and then the cameras."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.numerics import TINY, Array, masked_median
from scenephot._stages.series.ratios import (
    COLOR,
    CURVATURE,
    FLUX,
    JUDGING_SCATTER,
    LEVEL,
    SLOPES,
    TERMS,
    Priors,
    RatioFit,
    RatioTerms,
    fit_ratios,
    median_ratios,
)
from scenephot._stages.series.shrinkage import ABSENT, SIZES, Family
from scenephot._stages.series.transparency import Patches

# Within a camera, cloud and PSF errors leave gentle gradients. Linearity and colour seldom differ.
# Stars that are too few to show a gradient here did not show the PSF's either, which is a per cent or two.
BETWEEN_FRAMES = Priors(
    (
        Family(SLOPES, 0.004),
        Family(CURVATURE, 0.0005),
        Family(slice(FLUX, FLUX + 1), 0.01, optional=True),
        Family(slice(COLOR, COLOR + 1), 0.003, optional=True),
    ),
    Patches(share=0.002, typical=0.01, least_sigma=3.0),
)
# Cameras have flat fields of their own, and filters of one name differ by a few per cent per magnitude.
BETWEEN_CAMERAS = Priors(
    (
        Family(slice(COLOR, COLOR + 1), 0.02),
        Family(SLOPES, 0.002),
        Family(CURVATURE, 0.001),
        Family(slice(FLUX, FLUX + 1), 0.01, optional=True),
    ),
    Patches(share=0.5, typical=0.01, least_sigma=-np.inf),
)
DISTINCT_SIGMA = 3.0  # by which a camera's colour term must stand out for its passband to count as its own
DISTINCT_SCATTER = 0.01  # without colours, stars that differ so much between cameras show unlike passbands


@dataclass(frozen=True)
class RatioField:
    """Each frame's ratio r, its counts per count on the reference frame, for any source in the field."""

    terms: RatioTerms
    coefficients: Array  # (frames, terms) of ln r
    covariance: Array  # (frames, terms, terms) the part that is each frame's own
    frame_repeatability: Array  # (frames,)
    camera: Array  # (frames,) index
    camera_covariance: Array  # (cameras, terms, terms) the part that a camera's frames share
    camera_scatter: Array  # (cameras,) by how much a star differs between cameras, beyond the terms
    follows_flux: bool

    @property
    def level(self) -> Array:
        """r of the mean star at the field's centre."""
        level: Array = np.exp(self.coefficients @ self.terms(np.zeros(2), None, np.nan))
        return level

    @property
    def by_color(self) -> Array:
        """d ln r / d colour, per magnitude; all 0 where the frames do not differ in it."""
        by_color: Array = self.coefficients[:, COLOR] * (np.abs(self.coefficients[:, COLOR]).max() > SIZES[0])
        return by_color

    def select(self, frames: Array) -> "RatioField":
        """On some frames, given as rising indices."""
        if len(frames) == len(self.frame_repeatability):
            return self
        by_frame = ("coefficients", "covariance", "frame_repeatability", "camera")
        return replace(self, **{name: getattr(self, name)[frames] for name in by_frame})

    def at(
        self, point: Array, flux: Array | float | None = None, color: Array | float = np.nan
    ) -> tuple[Array, Array]:
        """Each frame's ratio for a source, and its own relative error. Flux and colour may go by frame."""
        terms = self._terms(point, flux, color)
        variance = np.einsum("fa,fab,fb->f", terms, self.covariance, terms)
        return np.exp(np.sum(self.coefficients * terms, axis=1)), np.sqrt(variance)

    def at_stars(self, points: Array, flux: Array, color: Array) -> Array:
        """The ratios of `at` for many steady sources at once, (frames, stars), without their errors."""
        return np.asarray(np.exp(self.coefficients @ self.terms(points, flux, color).T))

    def shared_errors(self, point: Array, flux: Array | float | None, color: Array | float) -> Array:
        """(frames, cameras): the relative error that each camera's tie gives to all its frames at once."""
        terms = self._terms(point, flux, color)
        variance = np.einsum("fa,fab,fb->f", terms, self.camera_covariance[self.camera], terms)
        error = np.sqrt(variance + self.camera_scatter[self.camera] ** 2)
        shared: Array = error[:, None] * (self.camera[:, None] == np.arange(len(self.camera_scatter)))
        return shared

    def _terms(self, point: Array, flux: Array | float | None, color: Array | float) -> Array:
        return np.broadcast_to(self.terms(point, flux, color), self.coefficients.shape)


@dataclass(frozen=True)
class CameraTie:
    repeatability: float  # of its frames
    color_term: float  # d ln r / d colour, against the mean of the band's cameras
    color_term_error: float
    nonlinearity: float  # d ln r / d log₁₀ flux, likewise


@dataclass(frozen=True)
class Ratios:
    """The arrays are as in `RatioFit`, with fluxes in counts on the reference frame."""

    field: RatioField
    cameras: tuple[CameraTie, ...]
    passbands_differ: bool
    flux: Array
    flux_error: Array
    repeatability: float  # of the reference frame's camera
    residual: Array
    error: Array
    steady: Array
    variable: Array

    @classmethod
    def exact(cls, level: Array, camera: Array, stars: int) -> "Ratios":
        """Ratios that are taken as given, one `level` for each frame, with no star measured."""
        frames, cameras = len(level), camera.max() + 1
        coefficients, unknown = np.zeros((frames, TERMS)), np.full(stars, np.nan)
        coefficients[:, LEVEL] = np.log(level)
        field = RatioField(
            terms=RatioTerms((1.0, 1.0, 1.0), 0.0),
            coefficients=coefficients,
            covariance=np.zeros((frames, TERMS, TERMS)),
            frame_repeatability=np.zeros(frames),
            camera=camera,
            camera_covariance=np.zeros((cameras, TERMS, TERMS)),
            camera_scatter=np.zeros(cameras),
            follows_flux=False,
        )
        return cls(
            field=field,
            cameras=(CameraTie(0.0, 0.0, 0.0, 0.0),) * cameras,
            passbands_differ=False,
            flux=unknown,
            flux_error=unknown,
            repeatability=0.0,
            residual=np.full((frames, stars), np.nan),
            error=np.full((frames, stars), np.nan),
            steady=np.zeros(stars, bool),
            variable=np.zeros(stars, bool),
        )


def fit_flux_scale(
    flux: Array,
    variance: Array,
    points: Array,
    color: Array,
    seeing: Array,
    camera: Array,
    reference: int,
    start: Array | None = None,
) -> Ratios:
    """Fit fluxes (frames, stars), NaN where unknown, of stars at `points` and of `color` (NaN if unknown).

    `seeing` and `camera`, an index from 0, have a value for each frame, as has `start`, which is as in
    `fit_ratios`. The reference's ratio is 1.
    """
    start = np.full(len(flux), np.nan) if start is None else start
    terms, usual = _terms_for(flux, variance, color)
    star_terms = replace(terms, with_waves=True)(points, usual, color)
    members = [camera == one for one in range(camera.max() + 1)]
    spread = np.isnan(color) * (np.nanstd(color) if np.isfinite(color).any() else 0.0)
    fits = [
        fit_ratios(flux[own], variance[own], star_terms, seeing[own], BETWEEN_FRAMES, spread, start[own])
        for own in members
    ]
    camera_seeing = np.array([np.median(seeing[own]) for own in members])
    tie = _tie_cameras(fits, star_terms, camera_seeing, spread)
    count = max(fit.coefficients.shape[1] for fit in (*fits, tie))
    *fits, tie = (_padded(fit, count) for fit in (*fits, tie))

    def by_frame(name: str) -> Array:
        joined: Array = np.concatenate([getattr(fit, name) for fit in fits])
        return joined[np.argsort(np.argsort(camera, kind="stable"))]

    coefficients = by_frame("coefficients") + tie.coefficients[camera]
    unit = np.exp(coefficients[reference, LEVEL])
    coefficients[:, LEVEL] -= np.log(unit)
    low, middle, high = np.multiply(terms.flux_range, unit)
    field = RatioField(
        terms=replace(terms, flux_range=(low, middle, high), with_waves=count > TERMS),
        coefficients=coefficients,
        covariance=by_frame("covariance"),
        frame_repeatability=by_frame("frame_repeatability"),
        camera=camera,
        camera_covariance=tie.covariance,
        camera_scatter=tie.frame_repeatability,
        follows_flux=any(fit.sizes[FLUX] > ABSENT for fit in (*fits, tie)),
    )
    cameras = tuple(
        CameraTie(
            fit.repeatability, float(own[COLOR]), float(np.sqrt(covariance[COLOR, COLOR])), float(own[FLUX])
        )
        for fit, own, covariance in zip(fits, tie.coefficients, tie.covariance, strict=True)
    )
    distinct = any(abs(one.color_term) > DISTINCT_SIGMA * one.color_term_error for one in cameras)
    return Ratios(
        field=field,
        cameras=cameras,
        passbands_differ=distinct or tie.repeatability > DISTINCT_SCATTER,
        flux=tie.flux * unit,
        flux_error=tie.flux_error * unit,
        repeatability=fits[camera[reference]].repeatability,
        residual=by_frame("residual"),
        error=by_frame("error"),
        steady=tie.steady,
        variable=np.any([fit.variable for fit in (*fits, tie)], axis=0),
    )


def _padded(fit: RatioFit, count: int) -> RatioFit:
    """With so many terms, of which those that it lacked are 0."""
    none, more = (0, 0), (0, count - fit.coefficients.shape[1])
    coefficients, covariance = (
        np.pad(fit.coefficients, (none, more)),
        np.pad(fit.covariance, (none, more, more)),
    )
    return replace(fit, coefficients=coefficients, covariance=covariance)


def _terms_for(flux: Array, variance: Array, color: Array) -> tuple[RatioTerms, Array]:
    """The terms, centred on the stars that carry weight, and the stars' median fluxes."""
    ratio, usual = median_ratios(flux)
    known = np.isfinite(flux) & (variance > 0)
    noise = masked_median(variance / np.outer(ratio, usual) ** 2, known, axis=0)
    return RatioTerms.of_stars(usual, known.sum(axis=0) / (noise + JUDGING_SCATTER**2), color), usual


def _tie_cameras(fits: list[RatioFit], terms: Array, seeing: Array, color_spread: Array) -> RatioFit:
    """Each camera's mean fluxes stand for one frame. A lone camera is tied to itself, with no error."""
    if len(fits) == 1:
        exact = np.zeros((1, TERMS))
        return replace(
            fits[0],
            coefficients=exact,
            covariance=np.zeros((1, TERMS, TERMS)),
            repeatability=0.0,
            frame_repeatability=np.zeros(1),
        )
    flux, error = np.array([(fit.flux, fit.flux_error) for fit in fits]).swapaxes(0, 1)
    unsteady = np.any([np.isfinite(fit.flux) & ~fit.steady for fit in fits], axis=0)
    # A star that varies has no one flux, and so must not weigh in the tie.
    variance = error**2 + unsteady * flux**2
    tie = fit_ratios(flux, variance, terms, seeing, BETWEEN_CAMERAS, color_spread)
    weight = np.nansum((flux / error) ** 2, axis=0) + TINY
    flux_error = np.where(unsteady, np.abs(tie.flux) / np.sqrt(weight), tie.flux_error)
    return replace(tie, steady=tie.steady & ~unsteady, flux_error=flux_error)

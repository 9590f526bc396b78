"""Photometric ratios between frames: f_ij = r_i(x_j, F_j, c_j) F_j for star j, of colour c, on frame i.

ln r is linear in the `RatioTerms`. The same fit ties one camera's frames together, and then the cameras.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import SIGMA_PER_MAD, TINY, Array, masked_median, monomials
from scenephot._stages.series.shrinkage import (
    ABSENT,
    Family,
    ShrunkFit,
    expected_size,
    fit_shrunk,
    likely_sizes,
    scatter_likelihood,
)
from scenephot._stages.series.transparency import (
    WAVES,
    Patches,
    StarRatios,
    depth_covariance,
    find_patches,
    waves,
)

LEVEL, SLOPES, CURVATURE, FLUX, COLOR, TERMS = 0, slice(1, 3), slice(3, 6), 6, 7, 8
LEVEL_SIZE = 0.3  # about a median of the stars; it only keeps a frame with no star from being singular
TYPICAL_REPEATABILITY = 0.002  # of well-reduced CCD frames
REPEATABILITY_WIDTH = 0.3  # in ln β, between frames: a frame's own stars must show that it is the worse
ROUNDS = 5  # of judging the stars and fitting the frames; the last changes ratios by under 0.1 mmag
PATCH_ROUNDS = (1, 3)  # patches are sought once the gradients are fitted, and again once β is known
OUTLIER = 4.5  # σ; noise gives it once in 150,000 measurements
LEAST_VARIABLE_CHI2, VARIABLE_SIGMA = 2.0, 5.0  # per degree of freedom, and in units of χ²'s own scatter
FEWEST_FRAMES = 6  # on fewer, a star that varies cannot be told from one under a patch
OUTVOTING = 2  # steady stars, which must agree for another to be called variable
JUDGING_SCATTER = 0.005  # where stars are few, the best would else be dropped in place of raising β
FIRST_LENIENCY = 4.0  # widens β until a gradient is fitted, or the outer stars would seem to vary
SEEING_SHARE = 0.8  # of a star's excess χ²: if seeing explains so much, it is a blend and does not vary
BLEND_SIGMA, FEWEST_FOR_BLENDS = 3.0, 20  # by which a star brightens with seeing more than so many others
UNSTEADY_WEIGHT = 1e-6  # such a star counts only on a frame that has no other
LEAST_FREEDOM = 0.05  # a residual that the fit absorbed more of says nothing of the noise
FEWEST_BRIGHT, BRIGHT_SHARE = 5, 1 / 3  # β is taken from these; shot noise hides it in the others
NOTABLE_WEIGHT = 1e-3  # of the best star's; lighter stars do not extend the range of fluxes
FIELD_REACH = 1.2  # of the reference frame's half-width; the polynomial is held constant beyond
ONE_SIGMA_BELOW = 0.159  # of a unit normal variable


@dataclass(frozen=True)
class RatioTerms:
    """1, x, y, x², xy, y², log₁₀(F / F₀) and c − c₀, with x and y from −1 to 1 over the reference frame.

    The `waves` of a transparency that changes over the field follow, if any frame needs them.
    """

    flux_range: tuple[float, float, float]  # the faintest star's, F₀ and the brightest's; constant beyond
    mean_color: float  # c₀
    with_waves: bool = False

    @classmethod
    def of_stars(cls, flux: Array, weight: Array, color: Array) -> "RatioTerms":
        stars = (flux > 0) & (weight >= NOTABLE_WEIGHT * weight.max()) & (weight > 0)
        if not stars.any():
            return cls((1.0, 1.0, 1.0), 0.0)
        middle = np.exp(np.average(np.log(flux[stars]), weights=weight[stars]))
        known = stars & np.isfinite(color)
        mean_color = float(np.average(color[known], weights=weight[known])) if known.any() else 0.0
        return cls((flux[stars].min(), middle, flux[stars].max()), mean_color)

    @property
    def mean_flux(self) -> float:
        return self.flux_range[1]

    def __call__(self, points: Array, flux: Array | float | None, color: Array | float) -> Array:
        """(..., terms) at points (..., 2). An unknown flux (None) or colour (NaN) is the mean star's."""
        low, middle, high = self.flux_range
        brightness = np.log10(np.clip(middle if flux is None else flux, low, high) / middle)
        points = np.clip(points, -FIELD_REACH, FIELD_REACH)
        place, redness = np.moveaxis(monomials(points, 2), -1, 0), np.nan_to_num(color - self.mean_color)
        uneven = np.moveaxis(waves(points), -1, 0) if self.with_waves else ()
        return np.stack(np.broadcast_arrays(*place, brightness, redness, *uneven), -1)


@dataclass(frozen=True)
class Priors:
    """How frames are expected to differ."""

    families: tuple[Family, ...]
    patches: Patches


@dataclass(frozen=True)
class RatioFit:
    coefficients: Array  # (frames, terms) of ln r; it has columns for the waves only if a frame needs them
    covariance: Array  # (frames, terms, terms)
    sizes: Array  # (TERMS,) of the priors; ABSENT for a term that was left out
    flux: Array  # (stars,) F; NaN for a star never measured
    flux_error: Array  # (stars,)
    repeatability: float  # β: the scatter, as a share of the flux, beyond shot noise
    frame_repeatability: Array  # (frames,) the same on each frame
    residual: Array  # (frames, stars) f / rF − 1, corrected for what the fit absorbed; NaN where unused
    error: Array  # (frames, stars) of `residual`, from shot noise
    steady: Array  # (stars,) False if it varies, with time or with the seeing
    variable: Array  # (stars,)


def median_ratios(flux: Array, given: Array | None = None) -> tuple[Array, Array]:
    """r (frames,) and F (stars,) from fluxes (frames, stars), by medians. Unknown ones are 1.

    Medians settle slowly between frames that share few stars, so r may be `given`, but for a common factor.
    """
    known = flux > 0
    logarithm, frames = np.log(np.where(known, flux, 1)), np.zeros((len(flux), 1))
    for _ in range(ROUNDS):
        stars = masked_median(logarithm - frames, known, axis=0)
        frames = masked_median(logarithm - stars, known, axis=1)[:, None]
    if given is not None and np.isfinite(given).all():
        frames = np.log(given[:, None]) + np.median(frames[:, 0] - np.log(given))
        stars = masked_median(logarithm - frames, known, axis=0)
    return np.exp(frames[:, 0]), np.exp(stars)


def fit_ratios(
    flux: Array,
    variance: Array,
    terms: Array,
    seeing: Array,
    priors: Priors,
    color_spread: Array,
    start: Array | None = None,
) -> RatioFit:
    """Fit f_ij = r_i F_j, judging the stars and fitting the frames in turn.

    Parameters
    ----------
    flux, variance : (frames, stars)
        Counts, NaN where unknown, and their variance from shot noise.
    terms : (stars, TERMS + WAVES)
        The stars' `RatioTerms`, with waves.
    seeing : (frames,)
        In any unit.
    priors : Priors
    start : (frames,), optional
        The ratios of a wider solution; NaN if there is none.
    color_spread : (stars,)
        The error of each star's colour in magnitudes, which matters where that is a guess.
    """
    known = np.isfinite(flux) & (variance > 0)
    first_ratio, mean = median_ratios(flux, start)
    flux = np.where(known, flux / first_ratio[:, None], 0)
    variance = np.where(known, variance / first_ratio[:, None] ** 2, np.inf)
    residual, noise = np.where(known, flux / mean - 1, 0), variance / mean**2
    # The median of a few stars is itself noisy, and a precise star must not be blamed for that.
    doubt = (np.pi / 2 * masked_median(noise, known, axis=1) / np.maximum(known.sum(axis=1), 1))[:, None]
    bright = known & _brightest(noise, known, 0.0)
    repeatability = max(
        excess_scatter(residual[bright], (noise + doubt)[bright], robust=True), TYPICAL_REPEATABILITY
    )
    frame_repeatability = np.full(len(flux), repeatability)
    model, sizes = np.zeros(flux.shape), np.full(TERMS, ABSENT)
    sizes[LEVEL] = LEVEL_SIZE
    plain, widths = terms[:, :TERMS], np.zeros((len(flux), WAVES))
    used, steady, patchy = known, known.any(axis=0), np.zeros(len(flux), bool)
    for round_ in range(ROUNDS):
        log_ratio = model + flux / (np.exp(model) * mean) - 1  # linear in the flux, so noise does not bias it
        precision = 1 / (noise + frame_repeatability[:, None] ** 2)
        if round_ in PATCH_ROUNDS:
            # Until a frame's patch is fitted, the stars under it seem to be outliers, or to vary.
            heard = np.where(patchy[:, None], used, known) & (steady | (known.sum(axis=0) < FEWEST_FRAMES))
            stars = StarRatios(log_ratio, residual, np.where(heard, noise, np.inf), frame_repeatability)
            widths = find_patches(stars, terms, sizes, priors.patches, known=patchy)
            residual[widths.any(axis=1) & ~patchy] = 0  # these were left by a model without the patch
            patchy[:] = widths.any(axis=1)
        if round_ > 0:  # a patch may have a sharp edge, so no star is judged by a miss as small as its depth
            doubt = widths**2 @ terms[:, TERMS:].T ** 2
        allowed, leniency = noise + doubt, FIRST_LENIENCY if round_ == 0 else 1
        used = _without_outliers(_pulls(residual, allowed, leniency * frame_repeatability), known)
        lenient = _pulls(residual, allowed, leniency * np.maximum(frame_repeatability, JUDGING_SCATTER))
        steady, variable = _judge(np.where(used, lenient, 0), used, seeing)
        weight = np.where(used, precision, 0)
        steady &= ~_are_blends(residual, weight, seeing)
        trusted = weight * np.where(steady, 1, UNSTEADY_WEIGHT)
        free = 1 - weight / (weight.sum(axis=0) + TINY)  # what each star's own mean leaves of a deviation
        even = ~patchy | patchy.all()
        sizes = _refit_sizes(log_ratio[even], trusted[even], free[even], plain, sizes, priors.families)
        fit, fitted = _fit_frames(log_ratio, trusted, terms, sizes, widths), terms if patchy.any() else plain
        coefficients = fit.coefficients.copy()
        coefficients[:, 1:TERMS] -= coefficients[:, 1:TERMS].mean(axis=0)  # what all share is the stars'
        model = coefficients @ fitted.T

        ratio, total = np.exp(model), weight.sum(axis=0) + TINY
        mean = np.where(used.any(axis=0), np.sum(weight * flux / ratio, axis=0) / total, 1)
        noise = variance / (ratio * mean) ** 2 + np.outer(coefficients[:, COLOR], color_spread) ** 2
        # A fit draws near to the stars that it uses, and misses the others by its own error as well.
        freedom = free * (1 - np.where(steady, 1, -1) * weight * fit.variance_at(fitted))
        residual = np.where(known, flux / (ratio * mean) - 1, 0) / np.sqrt(np.maximum(freedom, LEAST_FREEDOM))
        informative = used & (freedom > LEAST_FREEDOM)
        bright = _brightest(noise, known, repeatability)
        share = np.where(informative & steady, freedom, 0)
        repeatability, frame_repeatability = _fit_repeatability(
            residual[:, bright], noise[:, bright], share[:, bright]
        )

    if patchy.any():
        stars = StarRatios(log_ratio, residual, noise, frame_repeatability)
        depth = depth_covariance(stars, share, coefficients[:, TERMS:], terms[:, TERMS:])
        fit.covariance[:, TERMS:, TERMS:] += depth
    coefficients[:, LEVEL] += np.log(first_ratio)
    mean = np.where(used.any(axis=0), mean, np.nan)
    return RatioFit(
        coefficients=coefficients,
        covariance=fit.covariance,
        sizes=sizes,
        flux=mean,
        flux_error=np.abs(mean) / np.sqrt(total),
        repeatability=repeatability,
        frame_repeatability=frame_repeatability,
        residual=np.where(informative, residual, np.nan),
        error=np.sqrt(noise),
        steady=steady & (mean > 0),
        variable=variable,
    )


def _fit_frames(values: Array, weight: Array, terms: Array, sizes: Array, widths: Array) -> ShrunkFit:
    """With the waves if any frame has `widths` for them. They are many, so only such frames fit them."""
    plain, patchy = fit_shrunk(values, weight, terms[:, :TERMS], sizes), widths.any(axis=1)
    if not patchy.any():
        return plain
    priors = np.c_[np.tile(sizes, (patchy.sum(), 1)), widths[patchy]]
    uneven = fit_shrunk(values[patchy], weight[patchy], terms, priors)
    coefficients = np.pad(plain.coefficients, ((0, 0), (0, WAVES)))
    covariance = np.pad(plain.covariance, ((0, 0), (0, WAVES), (0, WAVES)))
    coefficients[patchy], covariance[patchy] = uneven.coefficients, uneven.covariance
    return ShrunkFit(coefficients, covariance)


def _pulls(residual: Array, noise: Array, frame_repeatability: Array) -> Array:
    return np.asarray(residual / np.sqrt(noise + frame_repeatability[:, None] ** 2))


def _fit_repeatability(residual: Array, noise: Array, share: Array) -> tuple[float, Array]:
    """The camera's repeatability, and each frame's own about it. Each residual counts by its `share`."""
    likelihood = scatter_likelihood(residual, noise, share)
    repeatability = float(expected_size(likelihood.sum(axis=0), TYPICAL_REPEATABILITY))
    return repeatability, expected_size(
        likelihood, repeatability * np.exp(-(REPEATABILITY_WIDTH**2)), REPEATABILITY_WIDTH
    )


def _brightest(noise: Array, known: Array, repeatability: float) -> Array:
    """The most precise stars, and any others whose shot noise is under the repeatability."""
    seen = known.any(axis=0)
    usual = np.where(seen, masked_median(noise, known, axis=0), np.inf)
    count = min(max(int(BRIGHT_SHARE * seen.sum()), FEWEST_BRIGHT), int(seen.sum()))
    bright: Array = usual <= max(np.sort(usual)[count - 1], repeatability**2)
    return bright


def _without_outliers(pull: Array, known: Array) -> Array:
    """A star or a frame whose pulls are all large is noisy; that does not make each of them an outlier."""
    by_star, by_frame = (SIGMA_PER_MAD * masked_median(np.abs(pull), known, axis) for axis in (0, 1))
    used: Array = known & (np.abs(pull) < OUTLIER * np.maximum(np.maximum(by_star, 1), by_frame[:, None]))
    return used


def _refit_sizes(
    log_ratio: Array, weight: Array, free: Array, terms: Array, sizes: Array, families: Sequence[Family]
) -> Array:
    """Deviations from a mean of n frames are too small by √(1 − 1/n), and only n − 1 are independent."""
    weight = weight * (free > LEAST_FREEDOM)
    level = np.sum(weight * log_ratio, axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + TINY)
    deviation = (log_ratio - level) / np.sqrt(np.maximum(free, LEAST_FREEDOM))
    share = float(free[weight > 0].mean()) if weight.any() else 0.0
    return likely_sizes(deviation, weight, terms, sizes, families, share)


def _judge(pull: Array, used: Array, seeing: Array) -> tuple[Array, Array]:
    """Which stars are steady, and which of the others vary in a way that seeing does not explain."""
    freedom = np.maximum(used.sum(axis=0) - 1, 1)
    chi2 = np.sum(pull**2, axis=0)
    steady = chi2 / freedom < np.maximum(LEAST_VARIABLE_CHI2, 1 + VARIABLE_SIGMA * np.sqrt(2 / freedom))
    seeing = used * (seeing[:, None] - seeing @ used / (freedom + 1))
    explained = np.sum(seeing * pull, axis=0) ** 2 / (np.sum(seeing**2, axis=0) + TINY)
    variable = ~steady & (explained < SEEING_SHARE * (chi2 - freedom))
    if np.count_nonzero(steady & used.any(axis=0)) < OUTVOTING:  # it cannot be told which of them varies
        return steady | variable, np.zeros_like(variable)
    return steady, variable


def _are_blends(residual: Array, weight: Array, seeing: Array) -> Array:
    """Which stars brighten in poor seeing, as more of a hidden companion's light is taken for theirs.

    A target's companions are in its host, so such stars must set neither its ratios nor its β. Errors of
    the PSF go both ways, and the stars that fade in poor seeing show how large those are.
    """
    seeing = seeing[:, None] - seeing @ weight / (weight.sum(axis=0) + TINY)
    precision = np.sum(weight * seeing**2, axis=0)
    if np.count_nonzero(precision) < FEWEST_FOR_BLENDS:
        return np.zeros(len(precision), bool)
    slope = np.sum(weight * seeing * residual, axis=0) / (precision + TINY)
    precise = precision >= np.median(precision[precision > 0])
    low, middle = np.quantile(slope[precise], [ONE_SIGMA_BELOW, 0.5])
    variance = max((middle - low) ** 2 - 1 / np.median(precision[precise]), 0) + 1 / (precision + TINY)
    return np.asarray(slope - middle > BLEND_SIGMA * np.sqrt(variance))

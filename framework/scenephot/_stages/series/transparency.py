"""Transparency that changes over the field: dew, a patch of cloud, or the flat field of another camera.

ln r gains a smooth random field, of covariance a² (1 + √3 d/ℓ) exp(−√3 d/ℓ) between places d apart. It is
written as a sum of standing waves, each with a Gaussian prior, so that the waves are just further terms of
a frame's linear fit. The stars of each frame set its strength a and its scale ℓ.
"""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.fitting import fit_with_priors
from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import TINY, Array
from scenephot._stages.series.shrinkage import SIZES, normal_equations, size_prior

SCALES = np.array([0.2, 0.35, 0.6, 1.0])  # that ℓ may have, in half-widths of the field
BOX = 1.7  # half-widths from the middle, where the waves vanish; far enough not to be felt on the frame
HIGHEST_ORDER = 11  # half-waves across the box: they hold most of the finest field's variance
REPEATABILITY_SHARES = (1.0, 0.5, 0.25)  # of the last repeatability, that are tried with a field
DEEP = 1 / 3  # of a field's greatest depth; shallower stars say little of its peak
CLIP = 3.0  # σ, so that one bad star does not pass for a patch

_ORDERS = np.argwhere(np.hypot(*np.mgrid[1:HIGHEST_ORDER, 1:HIGHEST_ORDER]) < HIGHEST_ORDER) + 1
_WAVENUMBERS = np.pi / (2 * BOX) * _ORDERS
_SPECTRA = (
    2 * np.pi * SCALES[:, None] ** 2 * (1 + np.outer(SCALES**2, np.sum(_WAVENUMBERS**2, axis=1)) / 3) ** -2.5
)
WAVES = len(_ORDERS)


@dataclass(frozen=True)
class Patches:
    """What is expected of the field before the stars are seen."""

    share: float  # of the frames that have one
    typical: float  # its strength on those
    least_sigma: (
        float  # of the correlation between neighbouring stars, under which a frame is not worth fitting
    )


@dataclass(frozen=True)
class StarRatios:
    values: Array  # (frames, stars) ln r as each star shows it
    residual: Array  # (frames, stars) what the last fit left of it, as in `RatioFit`
    noise: Array  # (frames, stars) its variance from shot noise; inf for a star that is not to count
    frame_repeatability: Array  # (frames,) its scatter beyond that


def waves(points: Array) -> Array:
    """(..., WAVES) at points (..., 2), which run from −1 to 1 over the reference frame."""
    return np.asarray(np.prod(np.sin(_WAVENUMBERS * (points[..., None, :] + BOX)), axis=-1) / BOX)


def find_patches(stars: StarRatios, terms: Array, sizes: Array, patches: Patches, known: Array) -> Array:
    """The width of each wave's prior on each frame, as the rms over the posterior of a and ℓ.

    Parameters
    ----------
    stars : StarRatios
    terms : (stars, others + WAVES)
        The stars' other terms, which are fitted too, and then their `waves`.
    sizes : (others,)
        The widths of the other terms' priors.
    patches : Patches
    known : (frames,) bool
        The frames that had a field in the last fit, and whose residuals therefore no longer show it.

    Returns
    -------
    (frames, WAVES)
        All 0 on a frame that is likelier to have no such field.
    """
    pull = stars.residual / np.sqrt(stars.noise + stars.frame_repeatability[:, None] ** 2)
    sigma, widths = _correlation_sigma(pull, terms[:, len(sizes) :]), np.zeros((len(pull), WAVES))
    for frame in np.flatnonzero(known | (sigma > patches.least_sigma)):
        own = StarRatios(*(part[[frame]] for part in vars(stars).values()))
        widths[frame] = _wave_widths(own, terms, sizes, patches)[0]
    return widths


def _correlation_sigma(pull: Array, at_stars: Array) -> Array:
    """For each frame, the significance with which neighbouring stars share their pulls (frames, stars).

    It is Σ K p p over pairs of stars, for the covariance K of the scale that shows it best. Unknown pulls
    are 0, and `at_stars` (stars, WAVES) are the stars' `waves`.
    """
    pull, known, best = np.clip(pull, -CLIP, CLIP), (pull != 0).astype(float), np.full(len(pull), -np.inf)
    for spectrum in _SPECTRA:
        shared = at_stars * spectrum @ at_stars.T
        np.fill_diagonal(shared, 0)
        variance = 2 * np.vecdot(known @ shared**2, known)
        best = np.maximum(best, np.vecdot(pull @ shared, pull) / np.sqrt(variance + TINY))
    return best


def _wave_widths(stars: StarRatios, terms: Array, sizes: Array, patches: Patches) -> Array:
    """A repeatability fitted without the field may have taken it up, so lower ones are tried with it."""
    trials = [
        _evidence(replace(stars, frame_repeatability=share * stars.frame_repeatability), terms, sizes)
        for share in REPEATABILITY_SHARES
    ]
    without = np.logaddexp.reduce([plain for plain, _ in trials]) + np.log(1 - patches.share)
    joint = np.logaddexp.reduce([uneven for _, uneven in trials])
    joint += size_prior(patches.typical) + np.log(patches.share / len(SCALES))
    evidence = np.logaddexp.reduce(joint.reshape(len(joint), -1), axis=1)
    widths = np.sqrt(np.exp(joint - evidence[:, None, None]) @ SIZES**2 @ _SPECTRA)
    return np.where((evidence > without)[:, None], widths, 0)


def _evidence(stars: StarRatios, terms: Array, sizes: Array) -> tuple[Array, Array]:
    """ln of the marginal likelihood without a field, (frames,), and with one, (frames, SCALES, SIZES)."""
    weight, count = 1 / (stars.noise + stars.frame_repeatability[:, None] ** 2), len(sizes)
    normal, right = normal_equations(stars.values, weight, terms)
    _, covariance, plain = fit_with_priors(normal[:, :count, :count], right[:, :count, None], sizes)
    plain += np.sum(np.log(weight + TINY) - weight * stars.values**2, axis=1, where=weight > 0) / 2
    cross = normal[:, count:, :count]
    normal = normal[:, count:, count:] - cross @ covariance @ cross.mT
    right = right[:, count:] - (cross @ covariance @ right[:, :count, None])[..., 0]

    root = np.sqrt(_SPECTRA)
    precision, axes = np.linalg.eigh(normal[:, None] * root[:, :, None] * root[:, None])
    signal = np.einsum("fsw,fswa->fsa", right[:, None] * root, axes)
    inflation = 1 + np.maximum(precision, 0)[..., None] * SIZES**2
    gained = np.sum(signal[..., None] ** 2 * SIZES**2 / inflation - np.log(inflation), axis=2) / 2
    return plain, plain[:, None, None] + gained


def depth_covariance(stars: StarRatios, freedom: Array, fitted: Array, at_stars: Array) -> Array:
    """What each frame's `fitted` waves (frames, WAVES) may be wrong by, beyond the fit's own covariance.

    One patch on a clear frame is less smooth where it is deep than a field of one strength allows. So the
    field's depth is in doubt by the share of it by which each star is missed when it is held out. `freedom`
    (frames, stars) is 1 − a star's leverage, or 0 if it was not used.
    """
    share = np.zeros(len(fitted))
    for frame in np.flatnonzero(fitted.any(axis=1)):
        depth = np.where(freedom[frame] > 0, np.abs(at_stars @ fitted[frame]), 0)
        deep = depth > DEEP * depth.max()
        scale = depth[deep] * np.sqrt(freedom[frame, deep])
        variance = stars.noise[frame, deep] + stars.frame_repeatability[frame] ** 2
        share[frame] = excess_scatter(stars.residual[frame, deep] / scale, variance / scale**2)
    error = share[:, None] * fitted
    return np.asarray(error[:, :, None] * error[:, None])

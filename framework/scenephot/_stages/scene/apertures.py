"""PSF fluxes against aperture fluxes: the check that the PSF is right where a source is.

A PSF that is wrong by the same amount for a target and for the stars does no harm. One that is wrong in a
different way at each place, on every frame alike, escapes the ratios between frames. Apertures show it.
"""

from dataclasses import dataclass, replace

import numpy as np
import sep

from scenephot._core.noise import excess_scatter, pixel_weight
from scenephot._core.numerics import TINY, Array, masked_median, median
from scenephot._stages.scene.budget import Budget
from scenephot._stages.scene.measurement import Measurement

APERTURE_SHARE = 0.7  # of a stamp's radius, or about 2 FWHMs; the ring outside has as many pixels
NOTABLE_EXCESS = 0.02  # of the flux; neighbours' wings and the sky's curvature leave less in sound frames
FAILING_EXCESS = 0.1  # the stars of sound real frames show under 4%
EXCESS_SIGMA = 5.0
PRECISE = 0.02  # stars whose apertures are noisier than this say little of the PSF
FEWEST_FOR_SCATTER = 5  # for a scatter that one blend cannot make


@dataclass(frozen=True)
class StarApertures:
    usual: Array  # (frames,) the stars' median of aperture flux / PSF flux − 1
    usual_error: Array
    scatter: float  # of that from star to star, beyond noise; 0 unless it is notable
    offset: float = 0.0  # the median of `usual` over the frames; 0 unless it fails the check

    def select(self, frames: Array) -> "StarApertures":
        return replace(self, usual=self.usual[frames], usual_error=self.usual_error[frames])

    def failures(self) -> dict[int, str]:
        """Why the PSF cannot be trusted on some frames, which differ from the rest of their band."""
        failed = np.flatnonzero((self.usual_error > 0) & _fails(self.usual - self.offset, self.usual_error))
        return {
            frame: f"its stars have {1 + self.usual[frame]:.2f} times as much light in apertures as in the "
            "PSF fit, so its PSF is wrong"
            for frame in failed.tolist()
        }


@dataclass(frozen=True)
class Mismatch:
    """Where a target's own aperture contradicts its PSF fit."""

    share: float = 0.0  # of its flux, by which the aperture holds more over all frames; 0 unless notable
    frames: int = 0  # that disagree beyond that


def aperture_excess(found: Measurement) -> tuple[Array, Array]:
    """The light that sep finds in an aperture beyond the fitted model's, and its variance.

    Both are (frames,), in counts of the reference frame. The sky is taken from the rest of the stamp.
    """
    stamps, side, weight = found.scene.stamps, found.scene.stamps.data.shape[-1], found.weight
    offsets, unused = np.arange(side) - side // 2, weight <= 0
    radius = np.max(np.hypot(offsets, offsets[:, None], dtype=np.float32) * ~unused, axis=(1, 2))
    radius = np.clip(radius, 1, side / 2)  # the stamps are given to sep as one image, and must not mix
    precision = pixel_weight(weight / stamps.noise_factor[:, None, None], found.fit.model, stamps.gain)
    variance = np.divide(1, precision, where=~unused, out=np.zeros_like(precision))
    excess, error, _ = sep.sum_circle(
        np.ascontiguousarray(stamps.data - found.fit.model).reshape(-1, side),
        np.full(len(stamps), side // 2),
        side // 2 + side * np.arange(len(stamps)),
        APERTURE_SHARE * radius,
        var=np.ascontiguousarray(variance).reshape(-1, side),
        mask=np.ascontiguousarray(unused).reshape(-1, side),
        bkgann=(APERTURE_SHARE * radius, radius),
        subpix=1,
    )
    return excess / stamps.scale, (error / stamps.scale) ** 2


def compare_stars(excess: Array, variance: Array, steady: Array) -> StarApertures:
    """From each star's excess as a share of its flux, and that share's variance, (frames, stars)."""
    known = np.isfinite(excess + variance) & steady
    best = np.min(variance, axis=1, where=known, initial=np.inf, keepdims=True)
    known &= variance <= np.maximum(PRECISE**2, best)
    usual = masked_median(excess, known, axis=1)
    usual_error = np.sqrt(masked_median(variance, known, axis=1) / np.maximum(known.sum(axis=1), 1))
    seen, measured = known.any(axis=0), known.any(axis=1)
    offset = median(usual[measured])
    if not _fails(offset, median(usual_error[measured]) / np.sqrt(max(measured.sum(), 1))):
        offset = 0.0
    if seen.sum() < FEWEST_FOR_SCATTER:
        return StarApertures(usual, usual_error, 0.0, offset)
    own = masked_median(excess - usual[:, None], known, axis=0)[seen]
    noise = masked_median(variance, known, axis=0)[seen] / known.sum(axis=0)[seen]
    scatter = excess_scatter(own, noise, robust=True)
    return StarApertures(usual, usual_error, scatter if scatter > NOTABLE_EXCESS else 0.0, offset)


def _fails(excess: Array | float, error: Array | float) -> Array:
    return np.asarray(np.abs(excess) > np.maximum(FAILING_EXCESS, EXCESS_SIGMA * error))


def mismatch_term(found: Measurement, stars: StarApertures, isolated: bool) -> tuple[Budget, Mismatch]:
    """The error that a source's own fit cannot see: a PSF that is wrong at its place.

    An `isolated` source, which has no host and no companion, is held against its own aperture. Any other is
    taken to err as the `stars` do, on the frames that its scene was given.
    """
    flux, on = found.fit.flux, found.scene.on
    common, apart, mismatch = max(stars.scatter, abs(stars.offset)), np.zeros(len(flux)), Mismatch()
    if isolated:
        stars, (excess, variance) = stars.select(found.rows[on]), (one[on] for one in aperture_excess(found))
        variance = np.nan_to_num(variance + (stars.usual_error * flux) ** 2, nan=1 / TINY)
        excess = np.nan_to_num(excess - stars.usual * flux)
        information = np.sum(flux**2 / variance) + TINY
        share = np.sum(flux * excess / variance) / information
        share = share if _notable(share, 1 / information, np.ones(1)) else 0.0
        excess = excess - share * flux
        plain = _notable(excess, variance, flux)
        apart = np.maximum(np.where(plain, excess**2, 0), _likely_variance(excess, variance, flux))
        common, mismatch = max(common, abs(share)), Mismatch(float(share), int(plain.sum()))
    variances = {"psf_mismatch": apart} if apart.any() else {}
    columns = {"psf_mismatch": common * flux[:, None]} if common else {}
    return Budget(len(flux), variances=variances, columns=columns), mismatch


def _notable(excess: Array, variance: Array, flux: Array) -> Array:
    """Where an excess is neither noise nor a small share of the flux."""
    plain: Array = (excess**2 > EXCESS_SIGMA**2 * variance) & (np.abs(excess) > NOTABLE_EXCESS * np.abs(flux))
    return plain


def _likely_variance(excess: Array, variance: Array, flux: Array) -> Array:
    """The mean square of the part of each excess that is the PSF's error, if together they are over noise."""
    if np.sum(excess**2 / variance) < len(flux) + EXCESS_SIGMA * np.sqrt(2 * len(flux)):
        return np.zeros(len(flux))
    light = np.sqrt(flux**2 + variance)
    spread = (excess_scatter(excess / light, variance / light**2) * light) ** 2
    share = spread / (spread + variance)
    return np.asarray((share * excess) ** 2 + share * variance)

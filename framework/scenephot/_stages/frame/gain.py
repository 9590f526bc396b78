"""The gain, checked against the two places where a frame shows its shot noise: the sky and the stars."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.noise import MEDIAN_CHI2
from scenephot._core.numerics import TINY, Array
from scenephot._stages.frame.sky import Sky

SKY_SIGMA = 3.0  # a level of fewer σ than this was subtracted
QUIETEST_SKY, USUAL_SKY = 1.0, 15.0  # electrons rms
NOISIEST_READOUT = 40.0  # electrons rms
AGREEMENT = 1.35  # gains within this factor give errors within 16%
SHARPEST_FWHM = 2.8  # pixels; in sharper stars the PSF's misfit passes for noise
USABLE_ERROR = 0.25  # relative, of the stars' gain
FAINTEST, BRIGHTEST = 0.3, 30  # starlight's variance over the sky's, in the pixels that are compared
KERNEL = np.array([1, -2, 1], np.float32) / np.float32(np.sqrt(6))

TAKEN_AS = ", so it was taken as "
BY_SKY, BY_STARS = "the sky's level over its variance", "that which the shot noise of its stars shows"
FIRST_QUANTILE = 0.8  # of the stars' light: a first L, which leaves both lit and dark pixels to compare
ROUNDS, LONGEST_STEP = 6, 1.5  # in ln L; together they reach a gain that is wrong by thousands
CORRELATED = 4  # neighbouring differences that count as one independent value
COSMIC_SIGMA = 4.0  # noise passes it once in 16,000 pixels


@dataclass(frozen=True)
class Gain:
    """Electrons per count, and its relative error: 0 if the header or the sky gave it, and inf if assumed."""

    value: float
    error: float

    def allows(self, gain: float) -> bool:
        return bool(abs(np.log(gain / self.value)) < np.log(AGREEMENT) + 3 * self.error)


def sky_gain(sky: Sky) -> float | None:
    """The gain if the sky's noise were all shot noise; None where the sky was subtracted."""
    level = float(np.median(sky.level))
    return level / _variance(sky) if level > SKY_SIGMA * sky.typical_noise else None


def _variance(sky: Sky) -> float:
    return sky.typical_noise**2 * sky.noise_factor


def suits_sky(gain: float | None, sky: Sky) -> bool:
    """Whether the sky's noise is its shot noise at this gain, with a read noise that a detector can have."""
    if gain is None or (least := sky_gain(sky)) is None:
        return False
    read_variance = gain**2 * _variance(sky) * (1 - least / gain)
    return least / AGREEMENT < gain and (gain < least * AGREEMENT or read_variance < NOISIEST_READOUT**2)


def first_gain(stated: float | None, sky: Sky) -> float:
    """The gain to fit the PSF with, before the stars have been asked."""
    return settle_gain(stated, sky, None)[0].value


def settle_gain(stated: float | None, sky: Sky, stars: Gain | None) -> tuple[Gain, list[str]]:
    """The gain to use, and a note unless the header's stands.

    A bias level or a partly subtracted sky misleads the sky's value, so the stars have the last word.
    """
    from_sky = sky_gain(sky)
    if stated is not None and (suits_sky(stated, sky) or (stars and stars.allows(stated))):
        return Gain(stated, 0.0), []
    fault = "has no gain" if stated is None else "has a gain that the pixels' noise belies"
    if from_sky and (stars.allows(from_sky) if stars else stated is None or stated > from_sky):
        gain, origin = Gain(from_sky, 0.0), BY_SKY
    elif stars:
        gain, origin = stars, BY_STARS
    elif stated is not None and stated * sky.typical_noise > QUIETEST_SKY:
        conflict = (
            "The sky is less noisy than the header's gain allows. That gain was kept, as the level may "
            "hold a bias; if the frame is a mean of several, give the gain of the stack."
        )
        return Gain(stated, 0.0), [conflict] if from_sky else []
    elif from_sky:
        gain, origin = Gain(from_sky, 0.0), BY_SKY
    elif sky.typical_noise > QUIETEST_SKY:
        gain, origin = Gain(1.0, np.inf), "1 electron per count"
    else:
        gain = Gain(USUAL_SKY / sky.typical_noise, np.inf)
        origin = f"that for a sky noise of {USUAL_SKY:g} electrons"
    return gain, [f"The header {fault}{TAKEN_AS}{origin}."]


def star_gain(residual: Array, light: Array, weight: Array, fwhm: float, sky: Sky) -> Gain | None:
    """The gain from how the noise between neighbouring pixels grows with starlight; None if they cannot tell.

    Second differences leave out the PSF's misfit, which is smooth. Whatever the resampling, their variance
    is V = V₀ (1 + light / L), where V₀ is that on the sky, and L is the sky's variance times the gain.

    Parameters
    ----------
    residual, light, weight : (stars, n, n)
        What the stars' model leaves and the model itself, in counts, and 1 / sky variance.
    fwhm : float
        Of the stars, in pixels.
    sky : Sky
    """
    if fwhm < SHARPEST_FWHM or not len(light):
        return None
    whole = _filtered(weight == 0, np.abs(KERNEL)) == 0
    square = (_filtered(residual, KERNEL) ** 2 * weight[:, 1:-1, 1:-1])[whole]
    light = np.maximum(_filtered(light, KERNEL**2), 0)[whole]
    if len(square) < (2 * fwhm) ** 2:
        return None
    scale = float(np.quantile(light, FIRST_QUANTILE)) + sky.typical_noise
    for _ in range(ROUNDS):
        ratio = light / scale
        dark, lit = ratio < FAINTEST, (ratio >= FAINTEST) & (ratio < BRIGHTEST)
        if not (dark.any() and lit.any()):
            return None
        # The median χ² of the lit pixels should match that of the dark ones.
        chi2, share = square / (1 + ratio), ratio / (1 + ratio)
        lever = share[lit].mean() - share[dark].mean()
        change = np.log(_robust_mean(chi2[lit]) / _robust_mean(chi2[dark])) / lever
        scale *= np.exp(-np.clip(change, -LONGEST_STEP, LONGEST_STEP))
    error = np.sqrt(2 * CORRELATED * (1 / lit.sum() + 1 / dark.sum())) / lever
    return Gain(scale / _variance(sky), error) if max(error, abs(change)) < USABLE_ERROR else None


def _robust_mean(chi2: Array) -> float:
    """Without the values past `COSMIC_SIGMA`, which are cosmic rays."""
    return float(np.mean(chi2[chi2 <= COSMIC_SIGMA**2 * np.median(chi2) / MEDIAN_CHI2[1]])) + TINY


def _filtered(stamps: Array, kernel: Array) -> Array:
    rows = kernel[0] * stamps[:, :-2] + kernel[1] * stamps[:, 1:-1] + kernel[2] * stamps[:, 2:]
    return np.asarray(kernel[0] * rows[..., :-2] + kernel[1] * rows[..., 1:-1] + kernel[2] * rows[..., 2:])

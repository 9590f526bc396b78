"""Where light varies in a wide field about a place, found without a fit of the scene.

Each frame is filtered by its own PSF, which gives the flux F that a point source would have at every place.
Constant light G leaves F = A ⊗ G, where A is the PSF's autocorrelation. One G is fitted to all frames in
Fourier space, and what it leaves is light that varies. This only proposes places: a fit must confirm each.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from scenephot._core.numerics import Array
from scenephot._core.scene import Scene, Stamps
from scenephot._stages.scene.measurement import constant_misfit, typical_fwhm
from scenephot._stages.scene.residuals import (
    LOUDEST_CHI2,
    PSF_FWHMS,
    chance_excess,
    peaks_of,
)

STEPS_PER_FWHM = 2.5  # of the grid of places; a filtered frame is 1.4 times as smooth as the frame
MOST_LOST = 0.5  # share of Σ PSF² on bad pixels, beyond which F is too unlike A ⊗ G to be of use
WING_MISFIT = 0.01  # the error of A ⊗ G beside a star, as a share of √(light × its peak)
WING_FWHMS = 2.0  # the distance within which a peak is nearby
DAMPING = 0.01  # where the PSFs pass less than this of a wave, it is not undone
ROUNDS = 4  # of the fit of G, whose steps are not exact where places are masked


@dataclass(frozen=True)
class _Filtered:
    """Each is (frames, n, n), on a grid of places."""

    flux: Array  # F, in reference counts
    weight: Array  # 1 / its variance from the sky; 0 where it cannot be fitted
    lost: Array  # the share of its information that lies on bad pixels or beyond the stamp
    autocorrelation: Array  # A, about the middle


def find_variables(scene: Scene, radius: float) -> Array:
    """The places (count, 2) within about `radius` at which light varies, the plainest first.

    Both are in reference pixels from the stamps' nominal position. The stamps must be wider than `radius`.
    """
    stamps, fwhm = scene.stamps, typical_fwhm(scene.stamps)
    step = fwhm / STEPS_PER_FWHM
    reach = int((radius + PSF_FWHMS * fwhm) / step)
    residual, weight = _without_constant_light(scene, _filtered(stamps, step, reach))
    chi2 = weight * residual**2
    excess = np.sum(np.minimum(chi2, LOUDEST_CHI2) - (weight > 0), axis=0)
    steps = np.arange(-reach, reach + 1) * step
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)
    strength = np.sum(weight.max(axis=(1, 2), keepdims=True) * (weight > 0) * residual**2, axis=0)
    is_summit = strength == ndimage.maximum_filter(strength, 3)  # the wing of a star beyond the rim has none
    peaks = peaks_of(strength, is_summit & (excess > chance_excess(len(stamps))), grid, STEPS_PER_FWHM)
    return np.asarray(peaks[np.hypot(*peaks.T) < radius + step])


def _filtered(stamps: Stamps, step: float, reach: int) -> _Filtered:
    """On the places up to `reach` steps of `step` reference pixels from the middle, along each axis."""
    psf = stamps.source_image().astype(np.float32)
    good = (stamps.weight > 0).astype(np.float32)  # uneven weights would make F another filter at each place
    side = fft.next_fast_len(psf.shape[-1] + int(PSF_FWHMS * stamps.fwhm.max()), real=True)
    size = (side, side)

    def on_grid(spectra: Array, order: int) -> Array:
        lags = fft.fftshift(fft.irfft2(spectra, size), axes=(1, 2))
        places = np.empty((len(lags), 2 * reach + 1, 2 * reach + 1), np.float32)
        for image, matrix, output in zip(lags, step * stamps.jacobian[:, ::-1, ::-1], places, strict=True):
            offset = side // 2 - reach * matrix.sum(axis=1)
            ndimage.affine_transform(image, matrix, offset, output=output, order=order, prefilter=False)
        return places

    # Dividing by the cubic B-spline's own spectrum makes it interpolate, where it would else smooth.
    spline = ((2 + np.cos(2 * np.pi * fft.fftfreq(side))) / 3).astype(np.float32)
    spectrum = fft.rfft2(psf, size)
    matched = spectrum.conj() / np.outer(spline, spline[: side // 2 + 1])
    squares = np.sum(psf**2, axis=(1, 2), keepdims=True)
    seen = on_grid(fft.rfft2(good, size) * fft.rfft2(psf**2, size).conj(), order=1)
    lost = np.maximum(1 - seen / squares, 0)
    usable = lost < MOST_LOST
    scale = stamps.scale.astype(np.float32)[:, None, None]
    flux = on_grid(fft.rfft2(good * stamps.data.astype(np.float32), size) * matched, order=3)
    flux /= np.where(usable, seen * scale, np.inf)
    autocorrelation = on_grid(spectrum * matched, order=3) / squares
    per_pixel = _mean(stamps.weight, good, (1, 2)) / stamps.noise_factor[:, None, None]
    return _Filtered(flux, usable * seen * (per_pixel * scale**2).astype(np.float32), lost, autocorrelation)


def _without_constant_light(scene: Scene, filtered: _Filtered) -> tuple[Array, Array]:
    """F − A ⊗ G less each frame's sky, and 1 / the variance that constant light would give it."""
    flux, weight, side = filtered.flux, filtered.weight, filtered.flux.shape[-1]
    size = (fft.next_fast_len(side + int(WING_FWHMS * STEPS_PER_FWHM), real=True),) * 2
    padded = np.pad(filtered.autocorrelation, ((0, 0), (0, size[0] - side), (0, size[0] - side)))
    transfer = np.abs(fft.rfft2(np.roll(padded, (-(side // 2),) * 2, axis=(1, 2))))
    # Bright places weigh the frames alike and faint ones by their noise; no step may overshoot in either.
    typical = np.maximum(transfer.mean(axis=0), _mean(transfer, weight.max(axis=(1, 2), keepdims=True), 0))
    kernels = transfer / np.hypot(typical, DAMPING * typical.max())

    light = np.maximum(_mean(flux, weight, 0), 0)
    weight = weight / (1 + weight * _variance_of(light, scene, filtered.lost))
    residual, trusted = flux, weight
    for _ in range(ROUNDS):
        common = fft.rfft2(_mean(residual, trusted, 0), size)
        residual = residual - fft.irfft2(kernels * common, size)[:, :side, :side]
        trusted = weight / (1 + weight * residual**2 / LOUDEST_CHI2)  # lest a cosmic ray drag the mean
        residual -= _mean(residual, trusted, (1, 2))
    return residual - _mean(residual, trusted, 0), weight


def _variance_of(light: Array, scene: Scene, lost: Array) -> Array:
    """What constant `light` (1, n, n) adds to the variance of F on each frame."""
    stamps = scene.stamps
    passband_error = 0.0 if stamps.passband_error is None else stamps.passband_error
    share = constant_misfit(stamps) ** 2 + scene.scale_error**2 + passband_error**2
    peak = ndimage.maximum_filter(light, 2 * int(WING_FWHMS * STEPS_PER_FWHM) + 1)
    per_count = 1 / (stamps.gain * stamps.scale)[:, None, None] + WING_MISFIT**2 * peak
    hidden = lost * peak**2  # bad pixels may hide the peak itself, as in a saturated star
    return np.asarray(light * (per_count + share[:, None, None] * light) + hidden, np.float32)


def _mean(values: Array, weight: Array, axis: int | tuple[int, ...]) -> Array:
    """0 where nothing has weight."""
    total = weight.sum(axis=axis, keepdims=True)
    return np.asarray(np.sum(weight * values, axis=axis, keepdims=True) / np.where(total > 0, total, 1))

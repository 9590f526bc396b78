"""What a fitted scene leaves over: a source that varies and was not listed, or a galaxy that was not fitted.

On each frame, the residuals are fitted with one more point source at every place in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._core.scene import Scene
from scenephot._stages.scene.measurement import (
    MISFIT_TAIL,
    Measurement,
    constant_misfit,
    on_frames,
    typical_fwhm,
)

STEPS_PER_FWHM = 4  # of the grid of places
PSF_FWHMS = 1.5  # beyond them a PSF adds nothing to a matched filter
LEAST_INFORMATION = 0.15  # share of a free source's, below which a place is masked or is the source itself
LOUDEST_CHI2 = 25.0  # that one frame may add, so that it takes several frames and not a cosmic ray
LEAST_CHI2, CHANCE_SIGMAS, LEAST_CHI2_PER_FRAME = 60.0, 6.0, 1.0  # of excess, for a source to vary
MOST_FRAMES = 200  # in a longer series the threshold grows with the frames, so more would show no more
RIM_FWHMS = 0.5  # inside its edge, a stamp is reached by the wings of constant stars beyond the host
MEAN_ROUNDS = 3
OWN_FWHMS = 2.0  # within which a peak is a ripple of a higher one
LEAST_SHARE_OF_HIGHEST = 0.05  # of χ²; ripples farther out are lower than this
POINT_SHARE = 0.6  # of the χ² about a place that a PSF must explain; of a trail's it explains half at most
GALAXY_SIGMAS, GALAXY_SHARE = 7.0, 0.02  # of the noise, and of the source's flux beyond the PSF's error


@dataclass(frozen=True)
class Leftovers:
    variables: Array  # (count, 2) reference pixels from the source's nominal position, the plainest first
    constant_light: bool  # whether the frames agree on light that the model lacks


@dataclass(frozen=True)
class _Trials:
    """Each is (frames, places), in reference counts."""

    flux: Array
    weight: Array  # 1 / its variance; 0 where it cannot be fitted
    light: Array  # the model's flux there


def find_leftovers(found: Measurement) -> Leftovers:
    rows = evenly_spread(len(found.rows))
    scene = on_frames(found.scene, rows)
    stamps, fwhm = scene.stamps, typical_fwhm(scene.stamps)
    zoom = np.sqrt(np.abs(np.linalg.det(stamps.jacobian)))
    reach = np.max(np.abs(stamps.centre).max(axis=1) / zoom) + stamps.data.shape[-1] / 2 / zoom.max()
    steps = np.arange(-int(reach / fwhm * STEPS_PER_FWHM), int(reach / fwhm * STEPS_PER_FWHM) + 1)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1) * fwhm / STEPS_PER_FWHM
    trials = _trial_sources(scene, found.fit.model[rows], grid.reshape(-1, 2))

    misfit = np.hypot(constant_misfit(stamps), scene.scale_error)
    # A PSF's error is a share of √(pixel × peak), so it reaches into a bright source's wings.
    peak = trials.light.max(axis=1) * (MISFIT_TAIL * stamps.psf_error) ** 2
    doubt = (misfit[:, None] * trials.light) ** 2 + peak[:, None] * np.maximum(trials.light, 0)
    cautious = trials.weight / (1 + trials.weight * doubt)
    mean, information = _robust_mean(trials.flux, cautious)
    squares = (trials.flux - mean) ** 2
    excess = np.minimum(cautious * squares, LOUDEST_CHI2).sum(axis=0) - len(stamps)
    chi2 = trials.weight * squares
    strength = (chi2.sum(axis=0) - chi2.max(axis=0)).reshape(grid.shape[:2])
    radius = np.max(np.sqrt(np.count_nonzero(stamps.weight, axis=(1, 2)) / np.pi) / zoom)
    peaks = peaks_of(strength, excess.reshape(strength.shape) > chance_excess(len(stamps)), grid)
    variables = peaks[np.hypot(*peaks.T) < radius - RIM_FWHMS * fwhm]
    if len(variables):
        variables = variables[_are_points(scene, found.fit.model[rows], variables)]

    least = np.hypot(GALAXY_SHARE, np.median(misfit)) * np.median(np.abs(found.fit.flux))
    constant = (mean**2 * information > GALAXY_SIGMAS**2) & (np.abs(mean) > least)
    return Leftovers(variables, bool(constant.any()))


def _are_points(scene: Scene, model: Array, places: Array) -> Array:
    """At which `places` (n, 2) a PSF explains the residuals about it, on the frames that show any.

    A trail, a column or a hot pixel has another shape, and what moves or stays on the detector is elsewhere.
    """
    stamps, trials = scene.stamps, _trial_sources(scene, model, places)
    weight = pixel_weight(stamps.weight / stamps.noise_factor[:, None, None], model, stamps.gain)
    excess = np.where(weight > 0, weight * (stamps.data - model) ** 2 - 1, 0)
    steps, are_points = np.arange(weight.shape[-1]) - weight.shape[-1] // 2, []
    for place, explained in zip(places, (trials.flux**2 * trials.weight).T, strict=True):
        x, y = steps - (stamps.centre + stamps.jacobian @ place).T[..., None]
        near = np.hypot(x[:, None], y[..., None]) < PSF_FWHMS * stamps.fwhm[:, None, None]
        whole = np.sum(excess, axis=(1, 2), where=near)
        loud = explained >= min(LOUDEST_CHI2, np.quantile(explained, 0.75))
        are_points.append(np.median(explained[loud] - POINT_SHARE * whole[loud]) > 0)
    return np.array(are_points)


def evenly_spread(frames: int) -> Array:
    """Indices of as many of so many frames as a search for light that varies can use."""
    return np.unique(np.linspace(0, frames - 1, MOST_FRAMES).round().astype(int))


def chance_excess(frames: int) -> float:
    """The excess of χ² at one place that noise on so many frames does not reach."""
    return float(max(LEAST_CHI2, CHANCE_SIGMAS * np.sqrt(2 * frames), LEAST_CHI2_PER_FRAME * frames))


def _trial_sources(scene: Scene, model: Array, places: Array) -> _Trials:
    """Rejected pixels count too, since the fit takes the core of a source that varies for outliers."""
    stamps, scale = scene.stamps, scene.stamps.scale[:, None]
    light, psf = np.maximum(model, 0).astype(np.float32), stamps.source_image().astype(np.float32)
    sky_weight = stamps.weight / stamps.noise_factor[:, None, None]
    weight = pixel_weight(sky_weight, light, stamps.gain).astype(np.float32)
    residual = (stamps.data - model).astype(np.float32)
    size = [fft.next_fast_len(psf.shape[-1] + int(PSF_FWHMS * stamps.fwhm.max()) + 1, real=True)] * 2
    inside = np.abs(stamps.centre[..., None] + stamps.jacobian @ places.T).max(axis=1) <= psf.shape[-1] // 2

    def matched(image: Array, spectrum: Array) -> Array:
        lags = fft.irfft2(fft.rfft2(image, size) * spectrum, size)
        return np.asarray(_interpolated(lags, stamps.jacobian @ places.T))

    plain, squared = fft.rfft2(psf, size).conj(), fft.rfft2(psf**2, size).conj()
    free = np.maximum(matched(weight, squared), 0)
    # On the frames where it shines, the source has already taken what it can.
    own = np.sum(weight * psf**2, axis=(1, 2))[:, None]
    information = free - scene.on[:, None] * matched(weight * psf, plain) ** 2 / own
    usable = inside & (information > LEAST_INFORMATION * own)
    information = np.where(usable, information, np.inf)
    flux, under = (
        matched(weight * residual, plain) / information,
        matched(weight * light, plain) / information,
    )
    return _Trials(flux / scale, np.where(usable, information, 0) * scale**2, under / scale)


def _interpolated(images: Array, at: Array) -> Array:
    """Periodic images (frames, n, n) at x and y (frames, 2, places), bilinearly."""
    whole, side, frame = np.floor(at).astype(int), images.shape[-1], np.arange(len(images))[:, None]
    (x, y), (right, up) = whole.swapaxes(0, 1), (at - whole).swapaxes(0, 1)
    below, above = (
        images[frame, row % side, x % side] * (1 - right) + images[frame, row % side, (x + 1) % side] * right
        for row in (y, y + 1)
    )
    return np.asarray(below * (1 - up) + above * up)


def _robust_mean(flux: Array, weight: Array) -> tuple[Array, Array]:
    """Each place's mean flux and its weight. A cosmic ray must not drag it, or every frame would miss it."""
    mean = np.zeros(flux.shape[1], flux.dtype)
    for _ in range(MEAN_ROUNDS):
        trusted = weight / (1 + weight * (flux - mean) ** 2 / LOUDEST_CHI2)
        total = trusted.sum(axis=0)
        mean = np.sum(trusted * flux, axis=0) / np.where(total > 0, total, 1)
    return mean, total


def peaks_of(
    strength: Array, significant: Array, grid: Array, steps_per_fwhm: float = STEPS_PER_FWHM
) -> Array:
    """The places at which `strength` peaks and is significant, refined between the grid's points."""
    masked = strength * significant
    highest = masked == ndimage.maximum_filter(masked, 2 * int(OWN_FWHMS * steps_per_fwhm) - 1)
    peaks = np.argwhere(highest & (masked > LEAST_SHARE_OF_HIGHEST * masked.max()))
    places = []
    for y, x in sorted(peaks.tolist(), key=lambda peak: -masked[tuple(peak)]):
        about = (slice(max(y - 1, 0), y + 2), slice(max(x - 1, 0), x + 2))
        above = strength[about] - strength[about].min() + np.finfo(float).tiny
        places.append(np.tensordot(above / above.sum(), grid[about], 2))
    return np.reshape(places, (-1, 2))

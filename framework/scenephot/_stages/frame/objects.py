"""The positions, sizes and fluxes of a frame's detections."""

from dataclasses import dataclass, fields, replace
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from scenephot._core.numerics import FWHM_PER_SIGMA, TINY, Array
from scenephot._core.pixels import Cutouts
from scenephot._stages.frame.moments import Gaussians, fit_gaussians, minor_variance, size_of

SMOOTHING = 0.5  # pixels² that the kernel [1, 2, 1] adds to a well-sampled object
ONE_PIXEL = 0.615  # pixels²: the smoothed moments of light that fell in a single pixel
SHARPEST = 0.72  # the same of the sharpest star; one of FWHM 1 pixel has 0.8
LEAST_VARIANCE = 0.1  # pixels², of an object once the smoothing is taken out
RAGGED = 0.15  # share of the light's variance that a Gaussian may miss
CORE = 0.1  # of the peak
WHOLE = 0.03  # share of an object's light that may fall on bad pixels
SETTLED = 0.05  # pixels
TWINS = 1.5  # pixels: peaks that settle this close are on one object
WING_BETA, FWHM_PER_CORE = 2.5, 1.13  # the Moffat that stands for any object's wings
FEW_PAIRS = 100_000  # under this, trying every pair is faster than building a tree
FAINTEST_LIGHT = 0.7  # σ of the sky: an object reaches as far as its light exceeds this
LEAST_COVER = 0.25  # of the smoothing kernel on good pixels; scaling up from less would magnify noise
WINDOW_SIGMAS = 6  # the first guess of an object's σ fits so many times into half its cut-out


@dataclass(frozen=True)
class Objects:
    """Stars and galaxies, highest peak first. Cosmic rays and hot pixels are left out.

    Attributes
    ----------
    position : (n, 2)
        Pixels (x, y).
    moments : (n, 3)
        xx, yy and xy of the best-fitting Gaussian, in pixels².
    flux : (n,)
        Of that Gaussian, in counts.
    snr : (n,)
        Of that flux, against the sky's noise.
    peak : (n,)
        Of that Gaussian, in counts.
    noise : (n,)
        The sky's rms about the object, in counts.
    lost : (n,)
        The share of its light that falls on bad or absent pixels; 1 if its core is saturated.
    """

    position: Array
    moments: Array
    flux: Array
    snr: Array
    peak: Array
    noise: Array
    lost: Array

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, rows: Array | slice) -> "Objects":
        return Objects(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Objects") -> "Objects":
        return Objects(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )

    def merged(self, other: "Objects") -> "Objects":
        """These and the others, highest peak first, and only one of any that coincide."""
        both = self + other
        return _single(both[np.argsort(-both.peak, kind="stable")])

    @property
    def whole(self) -> Array:
        """False where the core is saturated, or bad pixels hide a notable part of it."""
        return self.lost < WHOLE

    @property
    def size(self) -> Array:
        """σ = det(M)^¼, pixels."""
        return size_of(self.moments)

    def narrowed(self, variance: float) -> "Objects":
        """With so many pixels² taken from the moments along both axes, at the same flux."""
        taken = np.minimum(variance, minor_variance(self.moments) - LEAST_VARIANCE)
        moments = self.moments - taken[:, None] * [1, 1, 0]
        return replace(self, moments=moments, peak=self.peak * (self.size / size_of(moments)) ** 2)

    def light(self, distance: Array, rows: Array) -> Array:
        """Approximate counts per pixel at a distance from some objects."""
        light: Array = self.peak[rows] * (1 + (distance / self._core_radius[rows]) ** 2) ** -WING_BETA
        return light

    @property
    def reach(self) -> Array:
        """The radius at which `light` is lost in the sky's noise, in pixels."""
        return wing_reach(self.peak / self.noise / FAINTEST_LIGHT, self.size * FWHM_PER_SIGMA)

    @property
    def _core_radius(self) -> Array:
        return self.size * FWHM_PER_SIGMA / FWHM_PER_CORE


def wing_reach(contrast: Array, fwhm: Array | float) -> Array:
    """The radius at which an object's light has fallen by the factor `contrast`, or at least to a third."""
    return np.asarray(fwhm / FWHM_PER_CORE * np.sqrt(np.maximum(contrast, 3) ** (1 / WING_BETA) - 1))


def measure_objects(cutouts: Cutouts) -> Objects:
    """The object in the middle of each cut-out, where there is one. Its moments include the smoothing.

    Smoothing by [1, 2, 1] makes the size of a sharp star the same wherever it falls in its pixel, and so
    sets it apart from a cosmic ray, whose light stops at a pixel's edge.
    """
    count, half = len(cutouts.data), cutouts.data.shape[-1] // 2 - 1
    good = cutouts.weight > 0
    light = _smoothed(cutouts.data)
    holed = np.flatnonzero(~good.all(axis=(1, 2)))
    missing, saturated = (_smoothed(mask[holed].astype(np.float32)) for mask in (~good, cutouts.saturated))
    light[holed] /= np.maximum(1 - missing + saturated, LEAST_COVER)
    fit = fit_gaussians(light, half / WINDOW_SIGMAS)

    lost, profile = np.zeros(count), fit.profile[holed].reshape(missing.shape)
    lost[holed] = np.sum(profile * missing, axis=(1, 2)) / (profile.sum(axis=(1, 2)) + TINY)
    clipped = np.zeros(count, bool)
    clipped[holed] = np.any((profile > CORE) & cutouts.saturated[holed, 1:-1, 1:-1], axis=(1, 2))
    lost[clipped] = 1
    noise = (np.maximum(cutouts.weight.sum(axis=(1, 2)), TINY) / np.maximum(good.sum(axis=(1, 2)), 1)) ** -0.5

    settled = (fit.drift < SETTLED) & (fit.moments[:, :2].max(axis=1) < (half / 2) ** 2)
    smooth = (lost >= WHOLE) | ~_ragged(light, fit, noise)
    real = (fit.peak > 0) & (minor_variance(fit.moments) > SHARPEST) & (clipped | (settled & smooth))

    size = size_of(fit.moments)
    flux = 2 * np.pi * size**2 * fit.peak
    snr = flux / noise / np.sqrt(4 * np.pi * np.maximum(size**2 - SMOOTHING, LEAST_VARIANCE))
    position = np.column_stack([cutouts.x[:, half + 1], cutouts.y[:, half + 1]]) + fit.centre
    return _single(Objects(position, fit.moments, flux, snr, fit.peak, noise, lost)[real])


def _smoothed(images: Array) -> Array:
    """Convolved with [1, 2, 1] / 4 along both axes, and a pixel smaller all round."""
    side = images.shape[-1]
    kernel = sum(
        np.eye(side - 2, side, shift, np.float32) * share for shift, share in enumerate((0.25, 0.5, 0.25))
    )
    return np.asarray(kernel @ images @ np.transpose(kernel))


def _ragged(light: Array, fit: Gaussians, noise: Array) -> Array:
    """Whether each image is far from its Gaussian, as a curved track or the edge of something larger is."""
    miss = light.reshape(fit.profile.shape) - fit.peak[:, None].astype(np.float32) * fit.profile
    area = fit.profile.sum(axis=1)
    misfit = np.einsum("np,np->n", fit.profile, miss**2) - noise**2 * area / 2  # smoothing leaves 0.14 σ²
    return np.asarray(misfit > RAGGED * fit.peak**2 * area / 3)  # Σ g³ is a third of Σ g


def _single(objects: Objects) -> Objects:
    keep = np.ones(len(objects), bool)
    keep[KDTree(objects.position).query_pairs(TWINS, output_type="ndarray")[:, 1]] = False
    return objects[keep]


def within_reach(sources: Array, others: Array, reach: Array | float) -> tuple[Array, Array, Array]:
    """The pairs of `sources` (n, 2) and `others` (m, 2) that are closer than the other's `reach`.

    Returns each pair's index in `sources`, its index in `others`, and its distance.
    """
    if len(sources) * len(others) < FEW_PAIRS:
        square = (others[:, :1] - sources[:, 0]) ** 2 + (others[:, 1:] - sources[:, 1]) ** 2
        other, source = np.nonzero(square <= np.reshape(reach, (-1, 1)) ** 2)
        return source, other, np.sqrt(square[other, source])
    found = KDTree(sources).query_ball_point(others, reach)
    source = np.fromiter(chain.from_iterable(found), int)
    other = np.repeat(np.arange(len(others)), [len(near) for near in found])
    return source, other, np.hypot(*(sources[source] - others[other]).T)

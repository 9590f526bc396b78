"""A PSF given as finely sampled images: what every file format is read into, and how it is drawn."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import ndimage

from scenephot.plugin import Array, Parameters

REACH = 64  # pixels from the centre that are kept; no stamp draws farther, and a file may be far wider
MARGIN = 6  # samples of 0 about the images, over which their splines die away
SAMPLES_PER_PLANE = 50  # of a spectrum: finer than a supernova's features
_TAPS = np.arange(-1, 3)  # the four cubic B-splines that overlap a point
_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power, then tap


@dataclass(frozen=True)
class SampledPSF:
    """The PSF at a position is a weighted sum of `images`, by a grid or by a polynomial.

    Attributes
    ----------
    images : (images, rows, columns)
        The share of the light that a whole pixel, centred on each sample, receives. The source is at
        the middle of the array, which is between samples if their number is even.
    step : float
        Pixels between samples.
    grid_x, grid_y : (columns of the grid,) and (rows of the grid,)
        For a grid: where on the frame each image holds, in increasing order. x runs fastest in `images`.
    powers : (images, 2)
        For a polynomial: the powers of (x − origin) / scale and of (y − origin) / scale for each image.
    origin, scale : (2,)
        In pixels.
    total : float
        For a polynomial: the light to which the sum is scaled at every position.
    by_index : (images, rows, columns), or None
        The change of `images` per unit of the source's spectral index α, where f_ν ∝ λ^α.
    wavelengths : (planes,)
        Å, of the planes from which `by_index` was found.
    absolute : bool
        Whether the values are shares of all of a source's light, and not only of what the images hold.
    """

    images: Array
    step: float
    grid_x: Array = field(default_factory=lambda: np.zeros(1))
    grid_y: Array = field(default_factory=lambda: np.zeros(1))
    powers: Array = field(default_factory=lambda: np.zeros((0, 2)))
    origin: Array = field(default_factory=lambda: np.zeros(2))
    scale: Array = field(default_factory=lambda: np.ones(2))
    total: float = 1.0
    by_index: Array | None = None
    wavelengths: Array = field(default_factory=lambda: np.zeros(0))
    absolute: bool = False

    @property
    def totals(self) -> Array:
        """The light in each image, (images,)."""
        return np.asarray(self.images.sum(axis=(1, 2), dtype=float) * self.step**2)

    def scaled(self, factors: Array | float) -> Self:
        """With each image multiplied by its factor."""
        factors = np.reshape(factors, (-1, 1, 1))
        by_index = None if self.by_index is None else self.by_index * factors
        return replace(self, images=self.images * factors, by_index=by_index)

    def holding(self, share: float, radius: float) -> Self:
        """Scaled so that, on average, this share of a source's light lies within `radius` pixels."""
        y, x = ((np.arange(size) - (size - 1) / 2) * self.step for size in self.images.shape[1:])
        inside = self.images[:, np.hypot(x, y[:, None]) <= radius].sum(axis=1) * self.step**2
        if len(self.powers):  # such a PSF is drawn with its light divided by its total
            return replace(self, total=share * self.totals[0] / inside[0], absolute=True)
        return replace(self.scaled(share / inside.mean()), absolute=True)

    def parameters(self) -> Parameters:
        """What `draw` takes: the images as coefficients of the cubic B-splines through them."""
        layout = {name: getattr(self, name) for name in ("grid_x", "grid_y", "powers", "origin", "scale")}
        spectral = (
            {}
            if self.by_index is None
            else {"by_index": self._splines(self.by_index), "wavelengths": self.wavelengths}
        )
        return {
            "splines": self._splines(self.images),
            "totals": self.totals / self.total,
            "oversample": np.array(1 / self.step),
            "absolute": np.array(self.absolute),
            **layout,
            **spectral,
        }

    def _splines(self, images: Array) -> Array:
        cut = [max(int((size - 1) / 2 - REACH / self.step), 0) for size in images.shape[1:]]
        splines = images[:, cut[0] : -cut[0] or None, cut[1] : -cut[1] or None]
        splines = np.pad(splines, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)))
        for axis in (1, 2):
            splines = ndimage.spline_filter1d(splines, axis=axis)
        return splines.astype(np.float32)

    @classmethod
    def single(cls, image: Array, step: float) -> Self:
        """One PSF for the whole frame."""
        return cls(image[None], step)

    @classmethod
    def from_spectrum(cls, planes: Array, wavelengths: Array, step: float) -> Self:
        """One PSF for the whole frame, from planes that share an AB-flat source's photons equally.

        A source with f_ν ∝ λ^α weighs them by λ^α. To first order, its PSF is mean(P) + α cov(P, ln λ).
        """
        offsets = np.log(wavelengths) - np.log(wavelengths).mean()
        by_index = np.tensordot(offsets, planes, axes=1) / len(planes)
        return cls(planes.mean(axis=0)[None], step, by_index=by_index[None], wavelengths=wavelengths)


def spectral_index(planes: Array, wavelength: Array, flux: Array) -> float | None:
    """The α at which a power law's photons have the same mean ln λ over the `planes` as a spectrum's.

    Each plane takes the mean f_ν of the samples nearest to it. All wavelengths are in Å, and `flux` is per
    unit of wavelength. None if the spectrum does not span the planes, or has no light there.
    """
    planes = np.sort(planes)
    if wavelength[0] > planes[0] or wavelength[-1] < planes[-1]:
        return None
    steps = (np.arange(len(planes) * SAMPLES_PER_PLANE) + 0.5) / SAMPLES_PER_PLANE - 0.5
    beyond = np.r_[2 * planes[0] - planes[1], planes, 2 * planes[-1] - planes[-2]]
    fine = np.interp(steps, np.arange(-1, len(planes) + 1), beyond)
    photons = np.interp(fine, wavelength, flux * wavelength**2).reshape(len(planes), -1).mean(axis=1)
    offsets = np.log(planes) - np.log(planes).mean()
    return float(photons @ offsets / photons.sum() / offsets.var()) if photons.sum() > 0 else None


def draw(parameters: Parameters, at: Array, dx: Array, dy: Array, slope: str = "") -> Array:
    """As `PSFModel.draw`; with `slope` "x" or "y", its derivative by that offset."""
    splines, oversample = parameters["splines"], float(parameters["oversample"])
    by_x, columns = _interpolation(dx * oversample, splines.shape[2], slope == "x")
    by_y, rows = _interpolation(dy * oversample, splines.shape[1], slope == "y")
    images = np.zeros((len(at), dy.shape[1], dx.shape[1]))
    for image, weight in zip(splines[:, rows, columns], _weights(parameters, at).T, strict=True):
        if len(near := np.flatnonzero(weight)):
            images[near] += weight[near, None, None] * (by_y[near] @ image @ by_x[near].swapaxes(1, 2))
    return images * (oversample if slope else 1.0)


def _interpolation(offsets: Array, samples: int, derivative: bool) -> tuple[Array, slice]:
    """Matrices (sources, n, used) that take spline coefficients to `offsets` in samples, and those used."""
    place = np.nan_to_num(offsets, nan=np.inf) + (samples - 1) / 2
    inside = (place >= 1) & (place < samples - 2)
    place = np.clip(place, 1, samples - 3)
    whole, power = place.astype(int), np.arange(len(_TAPS))
    part = (place - whole)[..., None]
    terms = power * part ** np.maximum(power - 1, 0) if derivative else part**power
    first = whole.min(initial=samples - 3)
    used = slice(first + _TAPS[0], whole.max(initial=first) + _TAPS[-1] + 1)
    matrices = np.zeros((*offsets.shape, used.stop - used.start), np.float32)
    np.put_along_axis(
        matrices, whole[..., None] + _TAPS - used.start, terms @ _SPLINE * inside[..., None], -1
    )
    return matrices, used


def _weights(parameters: Parameters, at: Array) -> Array:
    """Each image's weight, (sources, images), at frame positions (sources, 2)."""
    if len(parameters["powers"]):
        scaled = (at - parameters["origin"]) / parameters["scale"]
        terms = np.prod(scaled[:, None] ** parameters["powers"], axis=2)
        return np.asarray(terms / (terms @ parameters["totals"])[:, None])
    along_x, along_y = (_linear(at[:, i], parameters[name]) for i, name in enumerate(("grid_x", "grid_y")))
    return np.asarray(along_y[:, :, None] * along_x[:, None]).reshape(len(at), len(parameters["totals"]))


def _linear(positions: Array, nodes: Array) -> Array:
    """Weights (sources, nodes) of linear interpolation. Past the outer nodes, those hold."""
    return np.stack([np.interp(positions, nodes, row) for row in np.eye(len(nodes))], axis=1)

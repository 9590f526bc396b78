"""Alard-Lupton kernels from the reference to a frame, fitted on the images themselves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from scenephot.plugin import Array, Frame, Parameters, Unusable, monomials
from scenephot_plugins.solvers.resampling import resample

WIDTHS = (0.55, 1.2, 2.6)  # of the Gaussians, in units of the gap in seeing
DEGREES, FEW_DEGREES = (4, 3, 2), (2, 2, 1)  # of the polynomials that multiply them
OBJECTS_NEEDED = (0, 10, 35)  # for each spatial degree
MODEL_FLOOR = 0.01  # share of a pixel's light added to its noise, so that no one star sets the kernel
FWHM_PER_SIGMA = 2.3548


@dataclass(frozen=True)
class Basis:
    """A delta function, then Gaussians times monomials with their sums moved into the delta.

    Only the first has flux, so the kernel's integral is the same everywhere on the frame.
    """

    gap: float  # √(σ² − σ_ref²), reference pixels
    degrees: tuple[int, ...]

    @property
    def half(self) -> int:
        return int(np.ceil(2.6 * WIDTHS[-1] * self.gap))

    def convolve(self, images: Array) -> Array:
        """Images (count, n, n) convolved with each element: (count, elements, n − 2·half, n − 2·half)."""
        half, side = self.half, images.shape[-1]
        lag = np.arange(half, side - half)[:, None] - np.arange(side)
        inner = images[:, half:-half, half:-half]
        planes = [inner]
        for width, degree in zip(WIDTHS, self.degrees, strict=True):
            u = lag / (width * self.gap)
            filters = np.stack(
                [u**power * np.exp(-(u**2) / 2) * (abs(lag) <= half) for power in range(degree + 1)]
            )
            filters /= np.abs(filters[:, :1]).sum(axis=2, keepdims=True)
            sums = filters[:, 0].sum(axis=1)
            for i in range(degree + 1):
                along_x = images @ filters[i].T
                planes += [filters[j] @ along_x - sums[i] * sums[j] * inner for j in range(degree + 1 - i)]
        return np.stack(planes, axis=1)

    def images(self) -> Array:
        """(elements, 2·half + 1, 2·half + 1)."""
        impulse: Array = self.convolve(np.pad([[1.0]], 2 * self.half)[None])[0]
        return impulse


def fit_kernel(frame: Frame, reference: Frame, most: int, degree: int) -> Parameters:
    """Minimise Σ w (reference ⊗ K(x, y) + sky − frame)² about up to `most` objects, each with its own sky."""
    objects = np.round(reference.bright_objects()).astype(int)
    at = frame.locate(objects)
    objects = objects[np.all((at > 0) & (at < frame.shape[::-1]), axis=1)][:most]
    if not len(objects):
        raise Unusable("it shares no bright object with the reference, so no kernel can be fitted")
    fwhm = frame.fwhm / np.sqrt(np.abs(np.linalg.det(frame.jacobian(objects[:1])[0])))
    gap = max(np.sqrt(max(fwhm**2 - reference.fwhm**2, 0)), 0.7 * reference.fwhm, 1.8) / FWHM_PER_SIGMA
    half = int(2 * fwhm + 2)
    patches = resample(frame, objects, half)
    template = reference.cutouts(objects, half + Basis(gap, DEGREES).half)

    light = np.maximum(patches.data, 0)
    signal = np.maximum(np.sum(_weights(patches.weight, light, frame) * light**2 - 0.5, axis=(1, 2)), 1e-6)
    clear = signal.sum() ** 2 / np.sum(signal**2)  # as many equal objects would tell as much
    degree = max([0, *(d for d in range(degree + 1) if clear >= OBJECTS_NEEDED[d])])
    basis = Basis(gap, DEGREES if clear >= OBJECTS_NEEDED[1] else FEW_DEGREES)
    planes = basis.convolve(template.data.astype(float))
    inner = slice(basis.half, -basis.half)
    weight = patches.weight * (template.weight[:, inner, inner] > 0)
    terms = monomials(_scaled(objects, reference.shape), degree)
    seen, known = template.data[:, inner, inner], template.weight[:, inner, inner]
    variance = 1 / np.where(known > 0, known, np.inf) + seen / reference.gain
    if np.allclose(patches.data * (weight > 0), seen * (weight > 0), 1e-3, 1e-2 * variance.mean() ** 0.5):
        variance[:] = 0  # the frame is the reference, whose noise is then signal
    images = basis.images()
    gram = np.tensordot(images, images, ((1, 2), (1, 2)))
    coefficients, misfit, used = _solve(planes, patches.data, weight, variance, gram, terms, frame)
    if not coefficients[0, 0] > 0:
        raise Unusable("the kernel from the reference has no flux")
    return {
        "kernel_sum": coefficients[0, 0],
        "kernel_degree": np.array(degree),
        "kernel_size": np.array(2 * basis.half + 1),
        "kernel_objects": np.array(used),
        "kernel_misfit": np.array(misfit),
        "kernel": np.tensordot(coefficients / coefficients[0, 0], images, 1),
    }


def kernel_at(parameters: Parameters, positions: Array, shape: tuple[int, int]) -> Array:
    """Unit-sum kernels (positions, k, k) on a reference frame of `shape`."""
    terms = monomials(_scaled(positions, shape), int(parameters["kernel_degree"]))
    return np.tensordot(terms, parameters["kernel"], 1)


def _scaled(positions: Array, shape: tuple[int, int]) -> Array:
    return np.asarray(np.clip(2 * positions / shape[::-1] - 1, -1.1, 1.1))


def _weights(sky_weight: Array, light: Array, frame: Frame) -> Array:
    return np.asarray(sky_weight / (1 + sky_weight * light * (1 / frame.gain + MODEL_FLOOR**2 * light)))


def _solve(
    planes: Array, data: Array, sky_weight: Array, variance: Array, gram: Array, terms: Array, frame: Frame
) -> tuple[Array, float, int]:
    """Coefficients (terms, elements), the misfit as a share of √(pixel × peak), and the objects used.

    `variance` is that of the reference's pixels, and `gram` holds the inner products of the basis.
    """
    count, elements = planes.shape[:2]
    columns = np.concatenate([planes, data[:, None]], axis=1).reshape(count, elements + 1, -1)
    data, sky_weight = columns[:, -1], sky_weight.reshape(count, -1)
    free = np.ones(terms.shape[1] * elements, bool)
    free[elements::elements] = False  # the delta, and so the integral, does not vary
    model, trust = frame.ratio * (columns[:, 0] + columns[:, 1]), np.ones(count)
    for tolerance in (0.5, 0.1, 0.03):
        light = np.maximum(model, 0)
        envelope = light * light.max(axis=1, keepdims=True)
        weight = _weights(sky_weight, light, frame)
        kept = weight * (weight * ((data - model) ** 2 - 25 * tolerance**2 * envelope) < 25)
        mean = columns @ kept[..., None] / (kept.sum(axis=1) + 1e-30)[:, None, None]
        centred = columns - mean
        moments = (centred * kept[:, None]) @ centred.swapaxes(1, 2)
        pixels, leverage = np.count_nonzero(kept, axis=1), np.sum(kept * envelope, axis=1) + 1e-30
        noisiness = np.sum(kept * variance.reshape(count, -1), axis=1)
        for _ in range(3):  # variable and moving stars lose their weight
            coefficients = np.zeros(len(free))
            pairs = np.einsum("s,sa,sb->sab", trust, terms, terms)
            normal = np.tensordot(pairs, moments[:, :-1, :-1], (0, 0)).swapaxes(1, 2).reshape(len(free), -1)
            right = ((terms.T * trust) @ moments[:, :-1, -1]).ravel()
            noise = np.kron(np.tensordot(noisiness, pairs, 1), gram)
            coefficients[free] = _without_dilution(normal[free][:, free], noise[free][:, free], right[free])
            local = np.c_[terms @ coefficients.reshape(-1, elements), -np.ones(count)]
            excess = np.einsum("sa,sab,sb->s", local, moments, local) - pixels
            misfit = max(float(np.median((excess / leverage)[pixels > 0][:15])), 0.0) if pixels.any() else 0.0
            allowed = 0.2 * pixels + 4 * np.sqrt(2 * pixels + 1) + 4 * misfit * leverage
            trust = 1 / (1 + (np.maximum(excess, 0) / allowed) ** 4)
        model = data + (local[:, None] @ centred)[:, 0]
    return coefficients.reshape(-1, elements), float(np.sqrt(misfit)), int(np.sum(trust > 0.5))


def _without_dilution(normal: Array, noise: Array, right: Array) -> Array:
    """Solve (normal − noise) x = right, where `noise` is what the reference's own noise adds to `normal`.

    Left in, it would favour kernels that smooth it away, and a bright host would leak into the flux.
    No direction loses more than half its weight, so one that the objects do not constrain stays small.
    """
    shares, vectors = eigh(noise, normal + np.diag(1e-10 * normal.diagonal() + 1e-300))
    solution: Array = vectors @ (vectors.T @ right / np.maximum(1 - shares, 0.5))
    return solution

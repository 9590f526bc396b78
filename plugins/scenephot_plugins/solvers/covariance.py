"""The covariance of an estimator whose weights are not the inverse of its noise.

With H = JᵀWJ and C the covariance of the pixels, cov = H⁻¹ (JᵀW C WJ) H⁻¹, taken block by block.
"""

from dataclasses import dataclass

import numpy as np

from scenephot.plugin import Array
from scenephot_plugins.solvers.equations import DATA, OWN, PSF, SLOPES, Products, Solution
from scenephot_plugins.solvers.host import Host


@dataclass(frozen=True)
class Noise:
    """Covariances of the fluxes that frames give alone, and of the right-hand side that they share."""

    alone: Array  # (frames,)
    mixed: Array  # (frames, shared)
    shared: Array  # (shared, shared)

    def __add__(self, other: "Noise") -> "Noise":
        return Noise(self.alone + other.alone, self.mixed + other.mixed, self.shared + other.shared)


def pixel_noise(solution: Solution, products: Products) -> Noise:
    """From `products` whose weights are W C W."""
    with_images, shared = products.shared(solution.slope_flux)
    block, estimator = products.images[:, OWN, OWN], solution.own_inverse[:, PSF]
    reduced = with_images[:, OWN] - block @ solution.coupling
    coupling = solution.coupling.reshape(-1, len(shared))
    half = coupling.T @ (with_images[:, OWN] + reduced).reshape(coupling.shape) / 2
    alone = np.einsum("fa,fab,fb->f", estimator, block, estimator)
    return Noise(alone, np.einsum("fa,fas->fs", estimator, reduced), shared - half - half.T)


def scale_noise(solution: Solution, products: Products, scale_error: Array) -> Noise:
    """From each frame's photometric scale, which moves all its light at once.

    The data image of `products` is the model's light.
    """
    with_own = products.images[:, OWN, DATA]
    slopes = products.images[:, SLOPES, DATA] * solution.slope_flux[:, None]
    shared = np.c_[slopes, products.cross[:, DATA]] - np.einsum("fa,fas->fs", with_own, solution.coupling)
    shared *= scale_error[:, None]
    alone = np.sum(solution.own_inverse[:, PSF] * with_own, axis=1) * scale_error
    return Noise(alone**2, alone[:, None] * shared, shared.T @ shared)


def propagate(solution: Solution, noise: Noise, on: Array) -> tuple[Array, Array, Array]:
    """Covariances of the "on" fluxes from `noise` and from the weights' own noise, and of the position."""
    coupling = solution.coupling[on, PSF]
    response = solution.inverse_times(np.c_[np.eye(len(noise.shared), 2), coupling.T])
    position, flux = response[:, :2], response[:, 2:]
    half = (flux.T @ noise.shared / 2 - noise.mixed[on]) @ flux
    total, nominal = half + half.T, coupling @ flux
    diagonal = np.diag_indices(len(total))
    total[diagonal] += noise.alone[on]
    nominal[diagonal] += solution.own_inverse[on, PSF, PSF]
    return total, nominal, position.T @ noise.shared @ position


def through_correlation(images: Array, host: Host | None, correlation: Array) -> tuple[Array, Host | None]:
    """The model's columns, filtered by the square root of the noise's power spectrum.

    Correlated noise against the columns has the covariance of white noise against the filtered columns,
    as far as the weights vary slowly over the few pixels that resampling ties together.
    """
    side, reach = images.shape[-1], correlation.shape[-1] // 2
    phase = 2 * np.pi * np.fft.fftfreq(side)[:, None] * np.arange(-reach, reach + 1)
    waves = np.exp(1j * phase)
    power = (waves @ correlation @ waves[: side // 2 + 1].T).real
    filtered = np.fft.irfft2(np.fft.rfft2(images) * np.sqrt(np.maximum(power, 0))[:, None], (side, side))
    return filtered, host and host.blurred(np.sqrt(np.maximum(host.response(correlation).real, 0)))

"""The covariance of an estimator whose weights are not the inverse of its noise.

With H = AᵀWA + Q for a prior of precision Q, and C the covariance of the pixels, it is
H⁻¹ (AᵀW C WA + Q) H⁻¹ (Astier et al. 2013, section 6.3.2, which has no prior), taken block by block.
"""

import numpy as np

from scenephot.plugin import Array, Stamps
from scenephot_plugins.solvers.equations import DATA, Priors, Products, Solution


class Estimator:
    """How the fluxes, and after them the positions, respond to each kind of noise.

    Each is its own frame's estimate, which for a position is 0, plus `response`ᵀ × the shared right-hand
    side.
    """

    def __init__(self, solution: Solution, on: Array) -> None:
        source, self.frame = np.nonzero(on)
        self.solution, self.plane = solution, source + 1
        coupling, positions = solution.coupling[self.frame, self.plane], len(solution.step)
        self.loading = np.c_[-coupling.T, np.eye(coupling.shape[1], positions)]
        self.response = solution.inverse_times(self.loading)
        index = np.full(on.shape, -1)
        index[on] = np.arange(len(source))
        first, second = np.broadcast_arrays(index[:, None], index)
        self.same_frame = first[(first >= 0) & (second >= 0)], second[(first >= 0) & (second >= 0)]

    def from_weights(self) -> Array:
        """H⁻¹: the covariance if the weights were the inverse of the pixels' variance."""
        return self._with_own(self.loading.T @ self.response, self.solution.system.own_inverse)

    def from_pixels(self, products: Products, priors: Priors) -> Array:
        """The whole sandwich, from `products` whose weights are W C W."""
        solution, own, positions = self.solution, products.planes.own, len(self.solution.step)
        with_images, border = products.shared(solution.slope_flux)
        prior = priors.host if priors.host_noise is None else priors.host_noise
        host = products.gram if prior is None else products.gram + prior
        border[:, :positions] += np.diag(priors.position)
        shared = np.block([[border], [border[:, positions:].T, host]])
        block, inverse = products.images[:, own, own], solution.system.own_inverse
        reduced = with_images[:, own] - block @ solution.coupling
        coupling = solution.coupling.reshape(-1, len(shared))
        shared -= coupling.T @ (with_images[:, own] + reduced).reshape(coupling.shape)
        left = self.response.T @ shared / 2
        left[: len(self.frame)] += (inverse @ reduced)[self.frame, self.plane]
        # The two halves make one product, whose symmetric part is the covariance.
        covariance = np.c_[left, self.response.T] @ np.r_[self.response, left.T]
        return self._with_own(covariance, inverse @ block @ inverse)

    def by_light(self, products: Products) -> Array:
        """Derivatives by a change of each frame's light, which must be the data image of `products`.

        For the model's own light, these are the derivatives by the logarithm of each frame's scale.
        """
        with_own, shared = self._reduced(products)
        derivative: Array = self.response.T @ shared.T
        alone = (self.solution.system.own_inverse @ with_own[..., None])[self.frame, self.plane, 0]
        derivative[np.arange(len(alone)), self.frame] += alone
        return derivative

    def absorbed(self, changes: list[Products]) -> Array:
        """The part of SᵀWS that the fit's own unknowns take up, for k changes S of each frame's light.

        Each is the data image of one of `changes`. Returns (frames, k, frames, k).
        """
        with_own, shared = (np.stack(part, axis=1) for part in zip(*map(self._reduced, changes), strict=True))
        flat, frames = shared.reshape(-1, shared.shape[-1]), np.arange(len(shared))
        absorbed: Array = (flat @ self.solution.inverse_times(flat.T)).reshape(2 * shared.shape[:2])
        absorbed[frames, :, frames] += with_own @ self.solution.system.own_inverse @ with_own.mT
        return absorbed

    def _reduced(self, products: Products) -> tuple[Array, Array]:
        """The data image times each frame's own columns, and times the shared ones once those are fitted."""
        solution, planes = self.solution, products.planes
        with_own = products.images[:, planes.own, DATA]
        shared = np.c_[products.images[:, planes.slopes, DATA] * solution.slope_flux, products.cross[:, DATA]]
        return with_own, shared - np.einsum("fa,fas->fs", with_own, solution.coupling)

    def _with_own(self, covariance: Array, own: Array) -> Array:
        first, second = self.same_frame
        covariance[first, second] += own[self.frame[first], self.plane[first], self.plane[second]]
        return covariance


def resampling_factor(stamps: Stamps) -> Array:
    """The noise of a PSF flux on resampled stamps, over that of white noise with the same power at large
    scales.

    It is PᵀCP / PᵀP for the PSF P and the pixels' correlation C, since every estimate here is a sum of PSFs.
    """
    if stamps.correlation is None:
        return np.ones(len(stamps))
    side, reach = stamps.data.shape[-1], stamps.correlation.shape[-1] // 2
    waves = np.exp(2j * np.pi * np.fft.fftfreq(side)[:, None] * np.arange(-reach, reach + 1))
    noise, signal = (
        (waves @ stamps.correlation @ waves.T).real,
        np.abs(np.fft.fft2(stamps.source_image())) ** 2,
    )
    signal[:, 0, 0] = 0  # the sky takes it
    return np.asarray(np.sum(noise * signal, axis=(1, 2)) / np.sum(signal, axis=(1, 2)))

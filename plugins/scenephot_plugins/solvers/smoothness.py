"""The prior that stands in for frames without the source: a galaxy is smooth, and the source is a point.

The host G is a Gaussian process whose curvature is white noise of a varying amplitude: ∇²G = a(x) ξ(x). That
is one more frame, of perfect seeing, which sees ∇²G = 0 with weight 1 / a². The shape of a follows the host's
own light and curvature, and its size is the one that makes the data most likely.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from scenephot.plugin import Array
from scenephot_plugins.solvers.equations import Solution, cholesky, solved
from scenephot_plugins.solvers.host import Host

NEEDED_VARIANCE = 2.0  # of the level over one exposure's; frames that do better leave the prior little to add
AMPLITUDE_SIGMA = 0.3  # FWHMs over which the amplitude is smoothed
LEAST_AMPLITUDE = 0.01  # of its peak
FAINT_QUANTILE = 0.1  # of the host that the frames show, which is taken to have no light
REFINEMENTS = 2  # of the amplitude's shape; more do not improve the level
LOG_STRENGTHS = (-14.0, 10.0)  # of the prior against the data, over which the likelihood is searched
LOG_TOLERANCE = 0.3


def needs_prior(solution: Solution, on: Array) -> Array:
    """For each source, whether the frames alone leave the level of its light curve poorly known."""
    variance = solution.system.flux_variance
    weight = on / variance
    mean = np.einsum(
        "sf,fsh->hs", weight / weight.sum(axis=1, keepdims=True), solution.system.coupling[:, 1:]
    )
    of_level = np.sum(mean * solved(solution.factor, mean), axis=0)
    single = np.nanmedian(np.where(on, variance, np.nan), axis=1)
    return np.asarray(on.all(axis=1) | (of_level > NEEDED_VARIANCE * single))


@dataclass(frozen=True)
class Evidence:
    """What the pixels say of a host, as normal equations N c = r. Priors are precision matrices for c."""

    grid: Host
    normal: Array
    right: Array
    fwhm: float  # reference pixels

    def estimate(self, prior: Array) -> Array:
        return solved(cholesky(self.normal + prior), self.right)

    def uniform_prior(self) -> Array:
        """With one amplitude everywhere. A misplaced source cannot hide in such a host, so fits begin with
        it.
        """
        return self._likeliest(np.diag(np.repeat(np.abs(self._curvature * self.grid.unblurred) ** 2, 2)))

    def local_prior(self, prior: Array, known: Array | float = 0.0) -> Array:
        """With an amplitude that follows the host, as `prior` gives it, plus any `known` light."""
        curvature = self.grid.on_grid(self._curvature)
        for _ in range(REFINEMENTS):
            weight = 1 / self._squared_amplitude(self.estimate(prior), known, curvature)
            prior = self._likeliest(curvature.gram(weight[None], np.zeros(1, int)))
        return prior

    def log_likelihood(self, prior: Array) -> float:
        """Twice the logarithm of the marginal likelihood, but for a constant."""
        return self._fit_quality(prior) + _log_determinant(cholesky(prior.copy()))

    @property
    def _curvature(self) -> Array:
        return (self.grid.wavenumber * self.fwhm) ** 2

    def _squared_amplitude(self, host: Array, known: Array | float, curvature: Host) -> Array:
        """The host's light, which discs follow, times its local rms curvature, which knots follow."""
        sigma, pitch = AMPLITUDE_SIGMA * self.fwhm, self.grid.period / curvature.side
        light = self.grid.on_grid(np.exp(-((self.grid.wavenumber * sigma) ** 2) / 2)).draw(host + known)[0]
        steps = (np.arange(curvature.side) - curvature.side // 2) * pitch
        seen = np.hypot(steps[:, None], steps) <= max(self.grid.radius, pitch)
        light = np.maximum(light - np.quantile(light[seen], FAINT_QUANTILE), 0)
        squared = gaussian_filter(curvature.draw(host)[0] ** 2, sigma / pitch, mode="wrap")
        light, squared = light / (light[seen].max() or 1), squared / (squared.max() or 1)
        return np.asarray((light + LEAST_AMPLITUDE) * np.sqrt(squared + LEAST_AMPLITUDE**2))

    def _likeliest(self, prior: Array) -> Array:
        """The multiple of `prior` with the highest marginal likelihood."""
        from scipy.optimize import minimize_scalar

        prior = prior * np.median(np.abs(self.normal.diagonal()) / prior.diagonal())
        best = minimize_scalar(
            lambda strength: -self._fit_quality(prior * np.exp(strength)) - len(prior) * strength,
            bounds=LOG_STRENGTHS,
            method="bounded",
            options={"xatol": LOG_TOLERANCE},
        )
        return np.asarray(prior * np.exp(best.x))

    def _fit_quality(self, prior: Array) -> float:
        factor = cholesky(self.normal + prior)
        return float(self.right @ solved(factor, self.right)) - _log_determinant(factor)


def _log_determinant(factor: Array) -> float:
    return 2 * float(np.log(factor.diagonal()).sum())

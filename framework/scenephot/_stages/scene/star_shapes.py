"""How much wider each star is than its frame's PSF, and what that follows, over all frames of a camera.

    growth_ij = k (c_j − c₀) + a b_ij + Σ (s + s_i) × monomials of star j's position

k is the change of size with colour. b is the growth that a unit of brighter-fatter gives that star on that
frame, and a is the camera's coefficient. The frame's PSF was fitted to stars of all colours and fluxes, so
s_i puts it back to a faint star of colour c₀. s is what the PSF misses on every frame alike.
"""

from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import TINY, Array, masked_median, monomials, robust_sigma
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._stages.scene.warping import fattening, psf_derivatives
from scenephot._stages.series.effect import FEWEST_STARS, Effect, Switch, decide
from scenephot._stages.series.shrinkage import ABSENT, Family, fit_shrunk, likely_sizes

GROWTH, VARIANCE, FATTENING, PEAK, FLUX_LOSS, QUANTITIES = range(6)  # what `measure_shape` gives
FAMILIES = (Family(slice(1, 3), 0.002), Family(slice(3, 6), 0.001))
MEAN_SIZE = 0.1  # a frame's PSF is never so far off; this only keeps a frame with no star from being singular
GROWTH_FLOOR = 0.001  # no PSF model holds a bright star's size better
NOISIEST = 0.03  # sizes with larger errors are biased by their noise, and add nothing
OUTLIER = 4.5  # σ, of one measurement or of a star's mean: a cosmic ray, a double star or a compact galaxy
ROUNDS = 3
RIDGE = 1e-6  # keeps the fit of a mostly masked stamp solvable in single precision
LEAST_LOSS = 0.1  # of flux per unit of growth: 1 with the sky's weights, and less with flat ones or no core
# The variance at a star's peak over the sky's, as for a bright star. It is the same for all stars, or an
# error of the PSF would look like a change with flux.
CORE_VARIANCE = 100.0
FIELD_CHI2 = 30.0  # for the 5 terms of s; noise gives it once in 70,000 fits
COLOR, FLUX, FIELD = 0, 1, slice(2, None)  # the camera's terms


@dataclass(frozen=True)
class CameraShapes:
    color: Effect  # k, per magnitude
    fattening: Effect  # a, per count
    growth_per_peak: float  # of a star's size, per unit of a and count of its peak
    flux_loss: float  # the share of its flux that a source loses to the fit, per share that it is wider
    varies_over_field: bool  # whether s is in use
    growth: Array  # (frames, 6) s + s_i; all 0 if no term is applied
    left: Array  # (frames, stars) the growth that the applied terms leave
    weight: Array  # (frames, stars) 0 where unknown

    @property
    def applied(self) -> bool:
        return self.color.applied or self.fattening.applied or self.varies_over_field


def measure_shape(solver: Solver, _: None, stamps: Stamps) -> Array:
    """One star's (QUANTITIES, frames); NaN where it is not measured.

    A star that is wider than its PSF loses flux to the fit. Its growth is read from that very loss: the flux
    that the photometry gives, against one from a fit that leans on the wings and frees both the size
    and the core's brighter-fatter. So what matters is put right whichever shape the true change has.
    """
    image, (by_x, by_y, by_size) = stamps.source_image(), psf_derivatives(stamps)
    rows = len(image)
    by_charge = fattening(np.abs(image))
    design = np.stack([image, by_x, by_y, np.ones_like(image), by_charge, by_size], 1).reshape(rows, 6, -1)
    weight = stamps.weight.reshape(rows, -1)
    profile = np.maximum(design[:, 0], 0) / (design[:, 0].max(axis=1, keepdims=True) + TINY)
    fixed = _flux_estimator(design[:, :-2], _photometry_weight(stamps).reshape(rows, -1))
    free = _flux_estimator(design, weight / (1 + CORE_VARIANCE * profile))
    loss = -np.sum(fixed * design[:, -1], axis=1)
    loss = np.where(loss > LEAST_LOSS, loss, np.nan)
    estimator = (free - fixed) / loss[:, None]  # of growth × flux
    data = stamps.data.reshape(rows, -1)
    size, flux = np.sum(estimator * data, axis=1), np.sum(free * data, axis=1)
    seen = np.isfinite(loss) & ~stamps.saturated
    usual = max(float(masked_median(flux / stamps.scale, seen, axis=0)), TINY) * stamps.scale
    light = np.abs(usual[:, None, None].astype(image.dtype) * image)

    fattened = usual**2 * np.sum(estimator * design[:, -2], axis=1)
    sky_noise = stamps.noise_factor[:, None] / np.where(weight > 0, weight, np.inf)
    variance = np.sum(estimator**2 * (sky_noise + light.reshape(rows, -1) / stamps.gain[:, None]), axis=1)
    flux = np.where((flux > 0) & ~stamps.saturated, flux, np.nan)
    return np.array([size / flux, variance / flux**2, fattened / flux, light.max(axis=(1, 2)), loss])


def _photometry_weight(stamps: Stamps) -> Array:
    """A solver's, but for a factor a frame. Flattened weights lose far less of a wide star's flux."""
    if stamps.nominal_flux is None:
        return stamps.weight
    shot = stamps.nominal_flux * stamps.scale / (stamps.gain * stamps.noise_factor)
    variance = np.maximum(stamps.source_image(), 0) * shot[:, None, None].astype(np.float32)
    return np.asarray(stamps.weight / (1 + stamps.weight * variance))


def _flux_estimator(design: Array, weight: Array) -> Array:
    """(rows, pixels) that take the data to the first term of a fit of `design` (rows, terms, pixels)."""
    weighted = design * weight[:, None]
    normal = np.vecdot(weighted[:, :, None], design[:, None]).astype(float)
    identity = np.eye(design.shape[1])
    inverse = np.linalg.inv(normal * (1 + RIDGE * identity) + TINY * identity)
    estimator: Array = (inverse[:, :1].astype(weighted.dtype) @ weighted)[:, 0]
    return estimator


def fit_shapes(table: Array, color: Array, points: Array, by_color: Switch, by_flux: Switch) -> CameraShapes:
    """One camera's terms, from `table` (QUANTITIES, frames, stars). `color` is c − c₀, NaN where unknown."""
    known = np.isfinite(table).all(axis=0) & (table[VARIANCE] < NOISIEST**2) & (table[VARIANCE] > 0)
    seen = known.any(axis=0)
    colored = np.sum(seen & np.isfinite(color)) >= FEWEST_STARS
    table = np.where(known, table, 0)
    growth, terms = table[GROWTH], monomials(points, 2)
    unit = float(table[FATTENING].max()) or 1.0  # brings a to the size of the other terms
    design = np.array(np.broadcast_arrays(np.nan_to_num(color), table[FATTENING] / unit, *terms.T[1:]))
    variance = np.where(known & (np.isfinite(color) | ~colored), table[VARIANCE] + GROWTH_FLOOR**2, np.inf)
    enough = seen.sum() >= FEWEST_STARS
    free = np.r_[colored, enough, np.ones(len(design) - 2, bool)]

    fit = _Fit(growth, variance, design, terms)
    fit.refine(free)
    values, covariance = fit.solve(free)
    errors = np.sqrt(np.abs(covariance.diagonal()))
    few = Effect(reason=f"fewer than {FEWEST_STARS} bright stars")
    on_color = (
        decide(values[COLOR], errors[COLOR], by_color)
        if colored
        else Effect(reason=f"{few.reason} have a colour")
    )
    on_flux = (
        decide(values[FLUX] / unit, errors[FLUX] / unit, by_flux)
        if enough
        else Effect(reason=f"there are {few.reason}")
    )
    on_field = (
        values[FIELD] @ np.linalg.pinv(covariance[FIELD, FIELD], hermitian=True) @ values[FIELD] > FIELD_CHI2
    )

    used = np.r_[on_color.applied, on_flux.applied, np.full(len(design) - 2, on_field)]
    values = np.where(used, values, 0)
    left, own = fit.residual(values)
    coefficients = (own + np.r_[0, values[FIELD]]) * used.any()
    total = np.sum(fit.weight * table[PEAK] ** 2) + TINY
    return CameraShapes(
        color=on_color,
        fattening=on_flux,
        growth_per_peak=float(np.sum(fit.weight * table[PEAK] * table[FATTENING]) / total),
        flux_loss=float(np.sum(fit.weight * table[FLUX_LOSS]) / (fit.weight.sum() + TINY)),
        varies_over_field=bool(on_field),
        growth=coefficients,
        left=left,
        weight=fit.weight,
    )


class _Fit:
    """Least squares for the camera's terms, with each frame's own terms marginalised under their priors."""

    def __init__(self, growth: Array, variance: Array, design: Array, terms: Array) -> None:
        self.growth, self.variance, self.design, self.terms = growth, variance, design, terms
        self.sizes = np.r_[MEAN_SIZE, np.full(terms.shape[1] - 1, ABSENT)]
        self.star_scatter = 0.0  # by which a star's size is its own, on all frames alike
        known = np.isfinite(variance)
        left = growth - masked_median(growth, known, axis=1)[:, None]
        first_floor = robust_sigma(left[known]) if known.any() else 0.0
        self.weight = (np.abs(left) < OUTLIER * np.sqrt(variance + first_floor**2)) / (
            variance + first_floor**2
        )

    def refine(self, free: Array) -> None:
        """Find the priors, the stars' own scatter and the outliers."""
        known = np.isfinite(self.variance)
        for _ in range(ROUNDS * bool(known.any())):
            values = self.solve(free)[0]
            rest = self.growth - np.tensordot(values, self.design, 1)
            self.sizes = likely_sizes(rest, self.weight, self.terms, self.sizes, FAMILIES)
            left, seen = self.residual(values)[0], known.any(axis=0)
            mean = masked_median(left, known, axis=0)
            mean_variance = 1 / (np.sum(1 / self.variance, axis=0) + TINY)
            precise = seen & (mean_variance <= np.median(mean_variance[seen]))
            self.star_scatter = np.sqrt(
                max(robust_sigma(mean[precise]) ** 2 - np.median(mean_variance[precise]), 0)
            )
            pull = (left - mean) / np.sqrt(self.variance)
            spread = max(robust_sigma(pull[known]), 1)
            allowed = spread**2 * mean_variance + self.star_scatter**2 + GROWTH_FLOOR**2
            kept = (np.abs(pull) < OUTLIER * spread) & (mean**2 < OUTLIER**2 * allowed)
            self.weight = kept / (spread**2 * self.variance + self.star_scatter**2)

    def residual(self, values: Array) -> tuple[Array, Array]:
        """What the camera's terms and then each frame's own leave, and the frames' coefficients."""
        rest = self.growth - np.tensordot(values, self.design, 1)
        own = fit_shrunk(rest, self.weight, self.terms, self.sizes).coefficients
        return rest - own @ self.terms.T, own

    def solve(self, free: Array) -> tuple[Array, Array]:
        """The `free` terms, and a covariance that allows for a star that errs alike on all frames."""
        weight = self.weight
        weight = weight / (1 + weight.sum(axis=0) * self.star_scatter**2)
        columns = np.array([*(self.design * free[:, None, None]), self.growth])
        left = np.array(
            [c - fit_shrunk(c, weight, self.terms, self.sizes).coefficients @ self.terms.T for c in columns]
        )
        products = np.einsum("afs,bfs->ab", left[:-1] * weight, columns)
        inverse = np.linalg.pinv(products[:, :-1], hermitian=True)
        values = inverse @ products[:, -1]
        empirical = _jackknife_variance(left[:-1], left[-1] - np.tensordot(values, left[:-1], 1), weight)
        widening = np.sqrt(np.maximum(empirical / (inverse.diagonal() + TINY), 1))
        return values, inverse * np.outer(widening, widening)


def _jackknife_variance(design: Array, residual: Array, weight: Array) -> Array:
    """Of each term of a fit of `design` (terms, frames, stars), from how it moves as each star is left out.

    It is at least what the loss of any one star would leave, since a lone wide star may be a close double.
    """
    normal = np.einsum("afs,bfs->sab", design * weight, design)
    without = np.linalg.pinv(normal.sum(axis=0) - normal, hermitian=True)
    moves = np.einsum("sab,bfs,fs->sa", without, design, weight * residual, optimize=True)
    return np.asarray(np.maximum(np.sum(moves**2, axis=0), without.diagonal(axis1=1, axis2=2).max(axis=0)))

"""Errors for what no mask caught: light of the wrong shape, and a sky that shows a fault of the flat.

Both are judged from what the source's own flux cannot change, so neither favours high points or low ones.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from scenephot._core.errors import Unusable
from scenephot._core.fitting import fit_with_priors
from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import FWHM_PER_SIGMA, TINY, Array, monomials, robust_sigma, term_count
from scenephot._core.scene import Scene
from scenephot._core.solver import Solver
from scenephot._stages.scene.budget import Budget
from scenephot._stages.scene.measurement import Measurement, measure, typical_fwhm

DEGREE, ENVELOPE = 2, 1.5  # the shapes are polynomials under a Gaussian of so many times the PSF's σ
SHAPES = term_count(DEGREE)
CHANCE_CHI2 = float(special.chdtri(SHAPES, 1e-3))  # that the shapes remove from noise once in 1,000 stamps
SHAPES_PER_FLUX = 2.0  # their χ² over that in the flux, for a blob some 0.6 FWHM from the source
FREE = 1e3  # σ of a prior, in units of the noise, that leaves a term free
LEAST_LEVERAGE = 0.2  # share of all that is known of the position; a frame with less cannot draw it far
DRAWN_FWHMS, DRAWN_SIGMA = 0.1, 5.0  # a smaller shift costs the other frames about 1% of their flux
INTRUDER = "light beside the source, which no other frame shows, would have moved its fitted position"
SKY_SIGMA = 5.0
DEEPEST_FLAT_ERROR = 0.05  # dust seldom takes more; a larger change of the sky is added light
FEWEST_FRAMES = 4  # for a usual sky


def structure_terms(found: Measurement) -> Budget:
    """Of the frames on which the source shines; each term is left out where no frame needs it."""
    variances = {"residual_structure": _from_shapes(found), "flat_field": _from_sky(found)}
    return Budget(len(found.fit.flux), variances={name: one for name, one in variances.items() if one.any()})


def without_intruder(solver: Solver, scene: Scene, found: Measurement) -> tuple[Scene, Measurement]:
    """The scene of a lone source and its fit, without a frame whose foreign light drew the position away.

    An asteroid beside a faint source outweighs all the other frames, whose fluxes then come out too low.
    """
    fit, variance = found.fit, found.fit.covariance.diagonal()
    if not found.scene.fit_position:
        return scene, found
    structure, leverage = _from_shapes(found) / variance, fit.flux**2 / variance
    worst = int(np.argmax(structure))
    if not structure[worst] or leverage[worst] < LEAST_LEVERAGE * leverage.sum():
        return scene, found
    row, weight = int(found.rows[found.scene.on][worst]), scene.stamps.weight.copy()
    weight[row] = 0
    without = replace(scene, stamps=replace(scene.stamps, weight=weight))
    with suppress(Unusable):
        again = measure(solver, without)
        if again.scene.fit_position and (covariance := again.fit.offset_covariance) is not None:
            least = max(
                DRAWN_FWHMS * typical_fwhm(scene.stamps), DRAWN_SIGMA * np.sqrt(np.trace(covariance) / 2)
            )
            if np.hypot(*(again.fit.offset - fit.offset)) > least:
                return without, replace(again, left_out=again.left_out | {row: INTRUDER})
    return scene, found


def _from_shapes(found: Measurement) -> Array:
    """The variance (on,) of each flux from foreign light, in reference counts².

    Light that is not shaped like the PSF shows as the χ² that a few smooth shapes remove from the residuals.
    Some of the same light has gone into the flux, where it cannot be seen. With V the flux's variance from
    noise, and A what the PSF's and the scale's known errors allow, the term is

        (χ² V − χ²_chance (V + A)) / `SHAPES_PER_FLUX`,   or 0 if that is negative.
    """
    on, fit = found.scene.on, found.fit
    stamps, model = found.scene.stamps[on], fit.model[on]
    weight = pixel_weight(found.weight[on] / stamps.noise_factor[:, None, None], model, stamps.gain)
    side, sigma = weight.shape[-1], stamps.fwhm / FWHM_PER_SIGMA
    pixels = np.indices((side, side))[::-1].reshape(2, -1).T - side // 2
    source = stamps.centre + stamps.jacobian @ fit.offset
    offset = (pixels - source[:, None]) / (ENVELOPE * sigma[:, None, None])
    shapes = monomials(offset, DEGREE) * np.exp(-np.sum(offset**2, axis=2, keepdims=True) / 2)
    psf = stamps.source_image().reshape(len(stamps), -1, 1)
    design = np.concatenate([psf, np.ones_like(psf), shapes], axis=2)
    weighted = design.mT * weight.reshape(len(stamps), 1, -1)
    normal, right = weighted @ design, weighted @ (stamps.data - model).reshape(psf.shape)
    widths = FREE / np.sqrt(np.einsum("faa->fa", normal) + TINY)

    fitted, _, _ = fit_with_priors(normal, right, widths)
    plain, covariance, _ = fit_with_priors(normal[:, :2, :2], right[:, :2], widths[:, :2])
    chi2 = np.sum(fitted * right, axis=(1, 2)) - np.sum(plain * right[:, :2], axis=(1, 2))
    variance, light = covariance[:, 0, 0] / stamps.scale**2, np.abs(fit.flux) + np.abs(found.host_flux)
    allowed = light**2 * (stamps.psf_error**2 + found.scene.scale_error[on] ** 2)
    return np.asarray(np.maximum(chi2 * variance - CHANCE_CHI2 * (variance + allowed), 0) / SHAPES_PER_FLUX)


def _from_sky(found: Measurement) -> Array:
    """The variance (on,) of each flux from an error of the flat field, in reference counts².

    Dust that the flat lacks dims the sky under a source by the same share as the source. Added light, such as
    a ghost, looks the same and leaves the flux alone, so the share is taken as an error and not corrected.
    Where each frame's scale is fitted in the scene, with its PSF, that scale holds the dust.
    """
    stamps, weight = found.scene.stamps, found.weight
    if len(stamps) < FEWEST_FRAMES or found.fit.by_psf is not None:
        return np.zeros(len(found.fit.flux))
    total = weight.sum(axis=(1, 2)) + TINY
    change = (found.fit.sky - np.median(found.fit.sky)) * stamps.scale
    pull = change * np.sqrt(total / stamps.noise_factor)
    # From its noise, since a frame may come with its sky subtracted.
    level = stamps.gain * stamps.noise_factor * np.count_nonzero(weight, axis=(1, 2)) / total
    plain = np.abs(pull) > SKY_SIGMA * max(robust_sigma(pull), 1)
    share = np.where(plain, np.minimum(np.abs(change) / level, DEEPEST_FLAT_ERROR), 0)
    return np.asarray((share[found.scene.on] * (np.abs(found.fit.flux) + np.abs(found.host_flux))) ** 2)

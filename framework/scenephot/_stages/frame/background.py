"""The smooth light under a source that lies on a galaxy or a glow, carried in from around it."""

from functools import cache

import numpy as np

from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import TINY, Array, monomials

DEGREE = 4
HOLE = 1.3  # FWHMs about the source, within which its own light says nothing of the background
WING_ERROR = 0.15  # of the PSF's wings, all at once
PIXEL_ERROR = 0.1  # of the PSF, pixel by pixel
OUTLIER = 3.0  # σ: knots and faint neighbours
ROUNDS = 4
ORDER = np.repeat(np.arange(DEGREE + 1), np.arange(1, DEGREE + 2))  # of each term
RIM, RIM_SIGMA = 0.75, 2.0  # of a cut-out's half-side, past which the source is faint; clips neighbours


def plane_under(data: Array, weight: Array) -> Array:
    """The plane through the rim of each cut-out (n, side, side): a first background, which needs no PSF."""
    terms = _terms(data.shape[-1])[:, :3]
    rim = np.flatnonzero(np.hypot(terms[:, 1], terms[:, 2]) > RIM)
    light, good = (image.reshape(len(data), len(terms))[:, rim] for image in (data, weight > 0))
    used = good
    for _ in range(ROUNDS):
        fitted = np.linalg.solve(
            _normal(used, terms[rim]) + 1e-6 * np.eye(3), ((used * light) @ terms[rim])[..., None]
        )
        miss = light - fitted[..., 0] @ terms[rim].T
        # Neighbours only add light, so the pixels under the plane give the scatter.
        low = good & (miss < 0)
        scatter = np.sqrt(np.sum(low * miss**2, axis=1) / np.maximum(low.sum(axis=1), 1))
        used = good & (miss <= RIM_SIGMA * scatter[:, None])
    return np.asarray((fitted[..., 0] @ terms.T).reshape(data.shape), np.float32)


def surface_under(
    data: Array, weight: Array, psf: Array, distance: Array, gain: float
) -> tuple[Array, Array]:
    """A polynomial through the light about each source, and how far that leaves its flux in doubt.

    Each order of the polynomial has a prior as wide as its own terms turn out, so that where the
    light is flat the surface is too, and adds no noise.

    Parameters
    ----------
    data, weight : (n, side, side)
        Counts above the sky, and 1 / sky variance.
    psf : (n, side, side)
        The source at unit flux.
    distance : (n, side, side)
        From the source, in FWHMs.
    gain : float
        Electrons per count.

    Returns
    -------
    surface : (n, side, side)
        Counts.
    variance : (n,)
        Of a flux that is fitted with a flat sky once the surface is subtracted, in counts².
    """
    shape, terms = data.shape, _terms(data.shape[-1])
    data, weight, psf, distance = (image.reshape(len(data), -1) for image in (data, weight, psf, distance))
    estimator = _flux_estimator(psf, weight * (distance < 2 * HOLE))
    response = np.c_[estimator @ terms, np.zeros(len(data))]
    surface, prior = np.zeros_like(data), np.full((len(data), len(ORDER)), 1e12)
    kept, misfit = distance > HOLE, np.ones((len(data), 1))
    for round_ in range(ROUNDS):
        star = np.sum(estimator * (data - surface), axis=1, keepdims=True).astype(np.float32) * psf
        full = pixel_weight(weight[:, None], (surface + star)[:, None], gain)[:, 0]
        full /= 1 + full * (PIXEL_ERROR * star) ** 2
        used = kept * full / misfit
        normal, right = _with_wings(used, terms, star, data - star)
        normal += np.c_[1 / prior, np.full(len(data), WING_ERROR**-2)][:, None] * np.eye(len(ORDER) + 1)
        covariance = np.linalg.inv(normal)
        fitted = (covariance @ right[..., None])[..., 0]
        surface = (fitted[:, :-1] @ terms.T).astype(np.float32)
        chi2 = full * (data - surface - star * (1 + fitted[:, -1:].astype(np.float32))) ** 2
        misfit = np.maximum(np.sum(chi2 * kept, 1) / np.maximum(np.sum(used > 0, 1), 1), 1)[:, None]
        kept = (distance > HOLE) & (chi2 < OUTLIER**2 * misfit)
        power = fitted**2 + np.einsum("naa->na", covariance) if round_ == 0 else fitted**2
        prior = power[:, :-1] @ ((ORDER[:, None] == ORDER) / (ORDER + 1)) + 1e-12
    variance = np.einsum("na,nab,nb->n", response, covariance, response)
    return surface.reshape(shape), variance


def _flux_estimator(psf: Array, weight: Array) -> Array:
    """The pixels' coefficients in a flux that is fitted together with a flat sky."""
    centred = psf - np.sum(weight * psf, axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + TINY)
    return np.asarray(weight * centred / (np.sum(weight * centred**2, axis=1, keepdims=True) + TINY))


def _with_wings(weight: Array, terms: Array, star: Array, left: Array) -> tuple[Array, Array]:
    """The normal equations of the polynomial and, last, of a relative error in the star's wings."""
    count = terms.shape[1]
    normal, weighted = np.zeros((len(weight), count + 1, count + 1)), weight * star
    normal[:, :count, :count] = _normal(weight, terms)
    normal[:, count] = normal[:, :, count] = np.c_[weighted @ terms, np.sum(weighted * star, axis=1)]
    return normal, np.c_[(weight * left) @ terms, np.sum(weighted * left, axis=1)]


def _normal(weight: Array, terms: Array) -> Array:
    pairs = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    return np.asarray((weight @ pairs).reshape(len(weight), terms.shape[1], terms.shape[1]))


@cache
def _terms(side: int) -> Array:
    steps = np.linspace(-1, 1, side)
    return monomials(np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2), DEGREE)

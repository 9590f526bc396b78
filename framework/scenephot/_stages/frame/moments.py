"""The Gaussian that best fits each of a stack of images: adaptive moments."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from scenephot._core.numerics import TINY, Array, monomials

ROUNDS = 12
SETTLED = 0.01  # of σ in position, and of σ² in the moments
OVERSHOOT = 1.5  # a round's weighted centroid and moments go only half the way to the answer
NARROWEST = 0.1  # pixels², so that the weight always covers a pixel
LONGEST = 0.95  # correlation of x and y


@dataclass(frozen=True)
class Gaussians:
    """One for each image.

    Attributes
    ----------
    centre : (n, 2)
        Pixels (x, y) from the image's middle.
    moments : (n, 3)
        xx, yy and xy, in pixels².
    profile : (n, pixels)
        The Gaussian of height 1 on the flattened image.
    peak : (n,)
        Its best-fitting height, in the image's unit.
    drift : (n,)
        The centre's last step, in pixels.
    """

    centre: Array
    moments: Array
    profile: Array
    peak: Array
    drift: Array


def fit_gaussians(images: Array, sigma: float) -> Gaussians:
    """Iterate M = 2 Σ x xᵀ g I / Σ g I, where g is the Gaussian of moments M about its centre.

    Pixels are weighted alike, so that the size of a star does not depend on its brightness.

    Parameters
    ----------
    images : (n, side, side)
        The light I above the sky, in any unit.
    sigma : float
        Of the round Gaussian in the middle from which the fit starts, in pixels.
    """
    count, side, _ = images.shape
    half, powers = side // 2, _powers(side)
    light = images.reshape(count, side**2).astype(np.float32, copy=False)
    state = np.tile([0.0, 0.0, sigma**2, sigma**2, 0.0], (count, 1))
    moving, drift = np.arange(count), np.zeros(count)
    lowest, highest = np.repeat([[-half, NARROWEST], [half, half**2]], 2, axis=1)
    for _ in range(ROUNDS):
        before = state[moving]
        sums = ((_profile(before, powers) * light[moving]) @ powers).astype(float).T
        mx, my, mxx, mxy, myy = sums[1:] / np.where(sums[0] > 0, sums[0], np.inf)
        found = np.column_stack([mx, my, 2 * (mxx - mx**2), 2 * (myy - my**2), 2 * (mxy - mx * my)])
        after = before + OVERSHOOT * (found - before)
        after[:, 2:4] = np.maximum(after[:, 2:4], found[:, 2:4] / OVERSHOOT)  # lest a sharp object collapse
        after[:, :4] = after[:, :4].clip(lowest, highest)
        limit = LONGEST * np.sqrt(after[:, 2] * after[:, 3])
        after[:, 4] = after[:, 4].clip(-limit, limit)
        state[moving] = after
        change = np.abs(after - before)
        drift[moving] = np.hypot(change[:, 0], change[:, 1])
        moving = moving[np.maximum(drift[moving] / limit**0.5, change[:, 2:].max(axis=1) / limit) > SETTLED]
        if not len(moving):
            break
    profile = _profile(state, powers)
    peak = np.einsum("np,np->n", profile, light) / (np.einsum("np,np->n", profile, profile) + TINY)
    return Gaussians(state[:, :2], state[:, 2:], profile, peak.astype(float), drift)


def size_of(moments: Array) -> Array:
    """σ = det(M)^¼ of moments (..., 3), in pixels."""
    return np.asarray((moments[..., 0] * moments[..., 1] - moments[..., 2] ** 2) ** 0.25)


def minor_variance(moments: Array) -> Array:
    """σ² along the minor axis of moments (n, 3), in pixels²."""
    xx, yy, xy = moments.T
    return np.asarray((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy))


@cache
def _powers(side: int) -> Array:
    steps = np.arange(side) - side // 2
    return monomials(np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2), 2).astype(np.float32)


def _profile(state: Array, powers: Array) -> Array:
    x, y, xx, yy, xy = state.T
    det = xx * yy - xy**2
    a, b, c = -yy / det / 2, xy / det, -xx / det / 2
    terms = [a * x * x + b * x * y + c * y * y, -2 * a * x - b * y, -2 * c * y - b * x, a, b, c]
    exponent: Array = np.array(terms, np.float32).T @ powers.T
    return np.asarray(np.exp(exponent.clip(-30, np.inf, out=exponent), out=exponent))

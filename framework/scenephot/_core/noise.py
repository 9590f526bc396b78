"""The variance of a pixel, and the scatter that measurements show beyond their variances."""

import numpy as np

from scenephot._core.numerics import Array, median

MEDIAN_CHI2 = {1: 0.4549, 2: 1.3863, 3: 2.3660}  # by degrees of freedom
MOST_ROUNDS, TOLERANCE = 40, 1e-3  # of the search for the likeliest scatter; as a share of the least variance


def pixel_weight(
    sky_weight: Array, light: Array, gain: Array | float, *, misfit: Array | float = 0.0, floor: float = 0.0
) -> Array:
    """1 / the variance of pixels that hold some light above the sky.

    V = V_sky + L / gain + misfit² L max(L) + floor² L². Take the light L from a model and never from the
    data: weights that follow the noise favour low pixels, and so bias a flux.

    Parameters
    ----------
    sky_weight : (..., n, n)
        1 / V_sky, in 1 / counts²; 0 on pixels that are not to be used.
    light : (..., n, n)
        Counts. Values below 0 add no variance.
    gain : float or (...)
        Electrons per count.
    misfit : float or (...)
        The error of a PSF, as a share of √(pixel × peak).
    floor : float
        An error of each pixel, as a share of its own light.

    Returns
    -------
    (..., n, n)
        1 / counts².
    """
    light = light.clip(0, np.inf)
    per_count = np.reciprocal(gain, dtype=light.dtype)[..., None, None]
    if np.any(misfit):
        peak = light.max(axis=(-2, -1), keepdims=True)
        per_count = per_count + np.square(misfit, dtype=light.dtype)[..., None, None] * peak
    if floor:
        per_count = per_count + floor**2 * light
    inflation = sky_weight * light
    inflation *= per_count
    inflation += 1
    return np.asarray(np.divide(sky_weight, inflation, out=inflation))


def excess_scatter(
    residual: Array, variance: Array, *, freedom: Array | float = 1.0, robust: bool = False
) -> float:
    """The scatter s that residuals show beyond their variances, so that each has the variance v + s².

    Parameters
    ----------
    residual : (points,) or (points, k)
        From a fit. Up to 3 components, such as x and y, may share a point's variance.
    variance : (points,)
        Of each component, in the residuals' unit squared.
    freedom : float or (points,)
        The share of each point's variance that the fit has left in its residual: 1 − its leverage.
    robust : bool
        If True, s brings the median χ² to its expected value, which outliers cannot move. Otherwise it is
        the likeliest value, which the precise points decide.

    Returns
    -------
    float
        In the residuals' unit; 0 if they are no larger than their variances allow.
    """
    if not len(residual):
        return 0.0
    components = residual.reshape(len(residual), -1)
    count, square = components.shape[1], np.vecdot(components, components) / freedom
    if robust:
        return float(np.sqrt(max(median(square / MEDIAN_CHI2[count] - variance), 0.0)))
    surplus, least = square / count - variance, variance.min()
    excess = max(float(surplus.mean()), 0.0)
    for _ in range(MOST_ROUNDS):
        weight = freedom / (variance + excess) ** 2
        likelier = max(float(weight @ surplus / weight.sum()), 0.0)
        if abs(likelier - excess) <= TOLERANCE * (least + excess):
            break
        excess = (excess + likelier) / 2  # a whole step can swing between two values for ever
    return float(np.sqrt(likelier))

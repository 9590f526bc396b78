"""Unresolved host light right under a source: a knot or a nucleus, which smoothness cannot tell from it.

Under the smoothness prior, a source's flux is therefore free on every frame, and stands for all the
unresolved light at its place: g = f + h, with h the same on all frames. A second prior says how large h may
be. Any frames on which f is 0 then measure h, and have the last word.
"""

import numpy as np

from scenephot.plugin import Array, Scene
from scenephot_plugins.solvers.borrowing import borrowed_prior
from scenephot_plugins.solvers.equations import HostSystem
from scenephot_plugins.solvers.smoothness import Evidence

KNOT_SHARE = 0.02  # rms share of the host's light under the PSF that lies in a knot or a cusp
PSF_AREA = 3.0  # FWHM²: 1 / Σ PSF² of a seeing disc
FAINT_QUANTILE = 0.05  # of the host's image, which is taken to have no light
NUCLEUS_DISTANCE = 0.4  # FWHMs from the host's peak, within which a nucleus would pass for the source
PEAK_REACH = 1.5  # FWHMs within which a peak is the host's brightest point
PEAK_SIGMAS = 5.0  # by which it stands above the median there
COLOR_DOUBT = 0.4  # rms share by which a knot's light, scaled from another band, misses its light in this one
SEEN_SIGMAS = 2.0  # hidden light that the frames show this clearly is allowed for in full


def host_priors(
    evidence: Evidence, system: HostSystem, positions: Array, on: Array, scene: Scene
) -> tuple[Array, Array]:
    """The smooth host's precision, and the rms of h under each of the sources, which are `on` (sources,
    frames).
    """

    def fluxes(host: Array) -> Array:
        return np.where(on, (system.alone - system.coupling @ host)[:, 1:].T, np.nan)

    grid, prior = evidence.grid, evidence.local_prior(evidence.uniform_prior())
    host, variance = evidence.estimate(prior), system.flux_variance
    image = grid.on_reference(host, grid.sharpest)
    image -= np.nanquantile(image, FAINT_QUANTILE)
    x, y = np.clip(np.round(positions.T).astype(int) + len(image) // 2, 0, len(image) - 1)
    knots = KNOT_SHARE * PSF_AREA * evidence.fwhm**2 * np.abs(np.nan_to_num(image[y, x]))

    other_band = scene.other_band
    if other_band is not None and (borrowed := borrowed_prior(evidence, prior, other_band)) is not None:
        # The other band shows what lies under the sources, and leaves only its colour unknown.
        shown = np.nanmean(fluxes(host) - fluxes(evidence.estimate(borrowed)), axis=1)
        return borrowed, COLOR_DOUBT * np.hypot(shown, knots)

    # A nucleus may hold all of the faintest flux; and a flux below 0 is at least that far off.
    nucleus = np.abs(np.nanmin(fluxes(host) + np.sqrt(variance), axis=1))
    unknown = on_peaks(image, positions, system, on, evidence.fwhm)
    if scene.nucleus_known is not None:
        unknown &= ~scene.nucleus_known
    return prior, np.where(unknown, np.maximum(knots, nucleus), knots)


def hidden_variance(light: Array, covariance: Array, source: Array, off: Array, sigma: Array) -> Array:
    """The variance of each source's h: `sigma`², and more if the values of g that are `off` show more."""
    variance = sigma**2
    for index in np.unique(source[off]):
        own = np.flatnonzero(off & (source == index))
        weights = np.linalg.solve(covariance[np.ix_(own, own)], np.ones(len(own)))
        variance[index] += max(
            (weights @ light[own] / weights.sum()) ** 2 - SEEN_SIGMAS**2 / weights.sum(), 0
        )
    return np.asarray(variance)


def given_zeros(covariance: Array, off: Array) -> Array:
    """The matrix that takes Gaussian estimates to those of the rest, given that those `off` are 0."""
    matrix = np.eye(len(off))[~off]
    matrix[:, off] = -np.linalg.solve(covariance[np.ix_(off, off)], covariance[np.ix_(off, ~off)]).T
    return np.asarray(matrix)


def on_peaks(image: Array, positions: Array, system: HostSystem, on: Array, fwhm: float) -> Array:
    """For each source, whether the host's `image` has a clear peak under it."""
    errors = np.sum(on / system.flux_variance, axis=1) ** -0.5
    return np.array([_is_on_peak(image, *one, fwhm) for one in zip(positions, errors, strict=True)])


def _is_on_peak(image: Array, position: Array, flux_error: float, fwhm: float) -> bool:
    x, y = np.arange(len(image)) - len(image) // 2 - position[:, None]
    near = np.isfinite(image) & (np.hypot(x, y[:, None]) < PEAK_REACH * max(fwhm, 1))
    if not near.any():
        return False
    above = np.where(near, image - np.median(image[near]), 0)
    if not above.max() * fwhm**2 > PEAK_SIGMAS * flux_error:
        return False
    top = np.maximum(above - above.max() / 2, 0)
    centre = np.array([top.sum(axis=0) @ x, top.sum(axis=1) @ y]) / top.sum()
    return bool(np.hypot(*centre) < NUCLEUS_DISTANCE * fwhm)

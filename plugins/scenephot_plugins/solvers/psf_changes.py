"""What a change in each frame's PSF does to a scene, for frames whose PSF is fitted in it.

The host and the fluxes take up much of any such change. So the equations for the changes are those that
remain once all the scene's own unknowns are eliminated.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scenephot.plugin import Array, pixel_weight
from scenephot_plugins.solvers.covariance import Estimator
from scenephot_plugins.solvers.equations import DATA, Products, solve
from scenephot_plugins.solvers.fitting import Fit
from scenephot_plugins.solvers.point import point_source
from scenephot_plugins.solvers.smoothness import Evidence


def psf_terms(fit: Fit, psf_changes: Array) -> tuple[Array, tuple[Array, Array]]:
    """The derivatives (values, frames × changes) of the fluxes and positions, and the changes' equations."""
    changes, estimator = _changed_images(fit, psf_changes), Estimator(fit.solution, fit.on)
    each = _in_place_of_data(fit, fit.products, fit.weight, changes)
    derivatives = np.stack([estimator.by_light(products) for products in each], axis=2)
    return derivatives.reshape(len(derivatives), -1), _equations(fit, changes)


def _changed_images(fit: Fit, psf_changes: Array) -> Array:
    """(frames, changes, n, n): the sources and the host, drawn with each change in place of the PSF."""
    stamps, fluxes = fit.scene.stamps, fit.solution.own[:, fit.planes.fluxes]
    images = np.zeros((*psf_changes.shape[:2], *stamps.data.shape[1:]))
    host = _smooth_host(fit)
    for index, change in enumerate(psf_changes.swapaxes(0, 1)):
        for flux, position in zip(fluxes.T, fit.positions, strict=True):
            images[:, index] += flux[:, None, None] * point_source(stamps, change, slice(None), position)[0]
        if grid := fit.grid:
            seen = replace(grid, transfer=grid.transfer_of(stamps, change))
            images[:, index] += seen.draw(host[: grid.size])
    return images


def _smooth_host(fit: Fit) -> Array:
    """The host under a prior on its curvature. Its fitted noise would pass for detail that shows the PSF."""
    if not fit.grid or fit.priors.host is not None:
        return fit.solution.host
    evidence = Evidence(fit.grid, *fit.solution.host_equations(), fit.fwhm)
    return evidence.estimate(evidence.uniform_prior())


def _equations(fit: Fit, changes: Array) -> tuple[Array, Array]:
    """The weights here hold the shot noise and the PSF's misfit, so that the errors of the changes do too."""
    stamps, frames = fit.scene.stamps, np.arange(len(changes))
    weight = pixel_weight(fit.sky_weight * ~fit.rejected, fit.model, fit.gain, misfit=stamps.psf_error)
    of_data = Products.of(fit.images.astype(float), weight, fit.host)
    estimator = Estimator(solve(of_data, fit.priors, fit.free, fit.offset), fit.on)
    left = -estimator.absorbed([*_in_place_of_data(fit, of_data, weight, changes), of_data])[:, :DATA]
    images = np.concatenate([changes, fit.images[:, DATA, None]], axis=1)
    left[frames, :, frames] += np.einsum("fkyx,fyx,flyx->fkl", changes, weight, images)
    pull = left[..., DATA].sum(axis=2).ravel()
    return left[..., :DATA].reshape(len(pull), -1), pull


def _in_place_of_data(fit: Fit, products: Products, weight: Array, changes: Array) -> Iterator[Products]:
    """The `products` as they would be with each change as the data."""
    images = fit.images.astype(float)
    for change in changes.swapaxes(0, 1):
        images[:, DATA], own = change, Products(products.images.copy(), products.cross.copy(), products.gram)
        own.cross[:, DATA] = 0
        own.renew(images, weight, fit.host, np.arange(len(images)), only=slice(DATA, None))
        yield own

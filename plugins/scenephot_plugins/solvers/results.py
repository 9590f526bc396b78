"""From a settled fit to what a solver returns: fluxes, their covariance, and the host."""

from dataclasses import dataclass

import numpy as np

from scenephot.plugin import Array, SceneFit
from scenephot_plugins.solvers.covariance import Estimator, resampling_factor
from scenephot_plugins.solvers.equations import DATA, SKY, Products
from scenephot_plugins.solvers.fitting import Fit
from scenephot_plugins.solvers.hidden import given_zeros, hidden_variance, on_peaks
from scenephot_plugins.solvers.host import Host, zoom_of
from scenephot_plugins.solvers.psf_changes import psf_terms
from scenephot_plugins.solvers.shifts import shift_terms

HOST_ZERO_QUANTILE = 0.05  # a constant in the host is the sky's too, so its faintest part is called 0
LEAST_VARIANCE = 0.5  # of the sky's: a model that dips below zero must not cancel a pixel's noise


@dataclass(frozen=True)
class _Estimates:
    """The fluxes and then the positions, with their covariance from all noise and from the sky's alone."""

    values: Array
    total: Array
    from_sky: Array
    by_scale: Array  # (values, frames) the derivatives by the logarithm of each frame's light
    by_shift: Array  # (values, 2 × frames) and by its shift; with no columns unless the scene needs them
    by_psf: Array  # (values, frames × changes) and by each change of a frame's PSF


def result_of(fit: Fit) -> SceneFit:
    solution, (source, frame) = fit.solution, np.nonzero(fit.on)
    light, sky = solution.own[frame, 1 + source], solution.own[:, SKY]
    values = np.r_[light, fit.offset.ravel() + solution.step]
    unasked, changes = (np.zeros((len(values), 0)), None), fit.scene.stamps.psf_changes
    by_psf, psf_equations = unasked if changes is None else psf_terms(fit, changes)
    by_shift, equations = shift_terms(fit) if fit.scene.needs_by_shift else unasked
    found = _Estimates(values, *_covariances(fit), by_shift=by_shift, by_psf=by_psf)
    model, host_flux, host_image, share, on_nucleus = fit.model, None, None, None, None
    if fit.grid:
        sky, host_flux, host_image = _host_apart_from_sky(fit, fit.grid)
        on_nucleus = on_peaks(host_image, fit.positions, solution.system, fit.on, fit.fwhm)
        if fit.inferred.any():
            off = ~np.array([one.on for one in fit.scene.sources])[source, frame]
            found, share = _without_hidden(found, source, off, fit.hidden_sigma * fit.inferred)
            hidden = light[~off] - found.values[: np.count_nonzero(~off)]
            host_flux, share = host_flux[~off] + hidden, share * fit.inferred
            model = _with_constant_light(
                fit, off, np.bincount(source[~off], hidden) / np.bincount(source[~off])
            )
    count = len(found.values) - fit.offset.size
    return SceneFit(
        flux=found.values[:count],
        covariance=found.total[:count, :count],
        sky_covariance=found.from_sky[:count, :count],
        offset=found.values[count:],
        offset_covariance=found.total[count:, count:].copy() if fit.free.any() else None,
        sky=sky,
        model=model * fit.scale,
        rejected=fit.rejected,
        host_flux=host_flux,
        host=host_image,
        converged=fit.converged,
        prior_share=share,
        on_nucleus=on_nucleus,
        by_scale=found.by_scale[:count],
        by_shift=found.by_shift[:count].reshape(count, -1, 2) if equations else None,
        shift_equations=equations,
        by_psf=found.by_psf[:count].reshape(count, len(sky), -1) if psf_equations else None,
        psf_equations=psf_equations,
    )


def _without_hidden(found: _Estimates, source: Array, off: Array, sigma: Array) -> tuple[_Estimates, Array]:
    """From the unresolved light g to the fluxes f, as `hidden` explains; and for each source, the share of
    any hidden light that would stay in its fluxes.
    """
    of_source = np.zeros((len(found.values), len(sigma)))
    of_source[np.arange(len(source)), source] = 1
    from_hidden = of_source * hidden_variance(found.values, found.total, source, off, sigma) @ of_source.T
    off = np.pad(off, (0, len(found.values) - len(off)))
    matrix = given_zeros(found.from_sky + from_hidden, off)
    share = np.sum(of_source[~off] * (matrix @ of_source), axis=0) / of_source[~off].sum(axis=0)
    total, from_sky = (matrix @ one @ matrix.T for one in (found.total + from_hidden, found.from_sky))
    derivatives = {name: matrix @ getattr(found, name) for name in ("by_scale", "by_shift", "by_psf")}
    return _Estimates(matrix @ found.values, total, from_sky, **derivatives), share.clip(0, 1)


def _with_constant_light(fit: Fit, off: Array, hidden: Array) -> Array:
    """The model, with each source's `hidden` light in place of its free flux where it is `off`."""
    model: Array = fit.model.copy()
    for source, frame in np.transpose(np.nonzero(fit.on))[off]:
        model[frame] += (hidden[source] - fit.solution.own[frame, 1 + source]) * fit.images[frame, 1 + source]
    return model


def _covariances(fit: Fit) -> tuple[Array, Array, Array]:
    """Of the fluxes and then the positions: from all noise, from the sky's alone, and `by_scale`."""
    scene, stamps, images = fit.scene, fit.scene.stamps, fit.images
    estimator = Estimator(fit.solution, fit.on)
    from_scale: Array | float = 0.0
    by_scale = np.zeros((estimator.response.shape[1], len(images)))
    if scene.scale_error.any():
        images[:, DATA] = fit.model
        fit.products.renew(images, fit.weight, fit.host, np.arange(len(images)), only=slice(DATA, None))
        by_scale = estimator.by_light(fit.without_sky(fit.products))
        shared = scene.scale_covariance
        from_scale = (by_scale * scene.scale_error**2 if shared is None else by_scale @ shared) @ by_scale.T
    images[:, DATA] = 0

    def sandwich(weight: Array) -> Array:
        return estimator.from_pixels(
            fit.without_sky(Products.of(images, weight, fit.host), weight), fit.priors
        )

    sky_part = fit.weight  # W C W, for the sky's noise
    if stamps.nominal_flux is not None:  # the weights' own noise is then more than the sky's
        sky_part = fit.weight**2 / np.where(fit.weight > 0, fit.sky_weight, 1)
    # Unlike a weight, this takes the model's dips with its peaks, so that their noise averages out.
    with_light = (1 + fit.sky_weight * fit.model / fit.per_frame(fit.gain)).clip(LEAST_VARIANCE, np.inf)
    with_light *= sky_part
    with_light *= fit.per_frame(resampling_factor(stamps))
    total = sandwich(with_light)
    total += from_scale
    return total, estimator.from_weights() if stamps.nominal_flux is None else sandwich(sky_part), by_scale


def _host_apart_from_sky(fit: Fit, grid: Host) -> tuple[Array, Array, Array]:
    """Each frame's sky, the host's light under each source, and its image at the best seeing."""
    stamps, (source, frame) = fit.scene.stamps, np.nonzero(fit.on)
    area = zoom_of(stamps) ** 2
    best, psf = grid.sharpest, fit.images[frame, 1 + source]
    good = fit.weight[best] > 0
    zero = np.quantile(fit.galaxy[best][good], HOST_ZERO_QUANTILE) * area[best] if good.any() else 0.0
    galaxy = fit.galaxy[frame] - (zero / area[frame])[:, None, None]
    host_flux = np.sum(psf * galaxy, axis=(1, 2)) / np.sum(psf**2, axis=(1, 2))
    image = grid.on_reference(fit.solution.host[: grid.size], best) - zero
    return fit.solution.own[:, SKY] + zero / area, host_flux, image

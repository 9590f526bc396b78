"""What a settled fit says of a shift of each frame's light, and what such a shift would do to it."""

from copy import deepcopy

import numpy as np

from scenephot.plugin import Array
from scenephot_plugins.solvers.covariance import Estimator
from scenephot_plugins.solvers.equations import DATA
from scenephot_plugins.solvers.fitting import Fit


def shift_terms(fit: Fit) -> tuple[Array, tuple[Array, Array]]:
    """The derivatives (values, 2 × frames) of the fluxes and positions, and the shifts' normal equations.

    A host that is finer than the pixels can mimic much of a shift, the more so the fewer the frames. So the
    equations couple all frames: N = SᵀWS − SᵀWA (AᵀWA)⁻¹ AᵀWS for the slopes S and the fit's own columns A.
    Like the covariances after it, this overwrites the fit's data image.
    """
    slopes, frames, estimator = _slopes(fit), np.arange(len(fit.images)), Estimator(fit.solution, fit.on)
    residual, changes = fit.images[:, DATA] - fit.model, []
    for axis in (0, 1):
        fit.images[:, DATA], products = slopes[:, axis], deepcopy(fit.products)
        products.renew(fit.images, fit.weight, fit.host, frames, only=slice(DATA, None))
        changes.append(fit.without_sky(products))
    normal = -estimator.absorbed(changes)
    normal[frames, :, frames] += np.einsum("fayx,fyx,fbyx->fab", slopes, fit.weight, slopes)
    pull = np.einsum("fayx,fyx->fa", slopes, fit.weight * residual).ravel()
    by_shift = np.stack([estimator.by_light(one) for one in changes], axis=-1)
    return by_shift.reshape(len(by_shift), -1), (normal.reshape(len(pull), -1), pull)


def _slopes(fit: Fit) -> Array:
    """Of the model, (frames, 2, n, n). Moving a wave by δ multiplies it by exp(−i q·δ)."""
    of_sources = fit.images[:, fit.planes.slopes].reshape(len(fit.images), -1, 2, *fit.images.shape[2:])
    slopes: Array = np.einsum("fs,fsayx->fayx", fit.solution.own[:, fit.planes.fluxes], of_sources)
    if grid := fit.grid:
        for axis, steps in enumerate(grid.waves.lattice.T):
            moved = grid.rescaled(-2j * np.pi * steps / grid.period)
            slopes[:, axis] += moved.draw(fit.solution.host[: grid.size])
    return slopes

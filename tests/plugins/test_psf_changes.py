"""The solver's equations for changes of the PSF, against scenes drawn with the changed PSF."""

from dataclasses import replace

import numpy as np

from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenes import FRAMES, Planted, gaussian

SOLVER, PLANTED = DirectPhotometry(reject_outliers=False, host_step=2), Planted(host=3e5, offset=np.zeros(2))
STEP = 1e-3


def fitted(growth):
    """With no noise, where each frame's true PSF is wider than the model by the share `growth`."""
    scene, light = PLANTED.scene(), 0
    for flux, place, size in ((PLANTED.flux, (0, 0), 0), (3e5, (1.5, 0.5), 2)):
        centre, sigma = (
            PLANTED.centre + PLANTED.jacobian @ place,
            np.hypot(PLANTED.sigma * (1 + growth), size),
        )
        light += (PLANTED.scale * flux)[:, None, None] * gaussian(8, centre, sigma)
    half = scene.stamps.psf.shape[-1] // 2
    wider, narrower = (gaussian(half, PLANTED.centre, PLANTED.sigma * (1 + step)) for step in (STEP, -STEP))
    changes = ((wider - narrower) / (2 * STEP))[:, None]
    return SOLVER.fit(replace(scene, stamps=replace(scene.stamps, data=light, psf_changes=changes)))


def test_the_equations_find_each_frames_change_and_the_derivatives_give_its_cost_in_flux():
    growth = np.random.default_rng(2).normal(0, 1e-3, FRAMES)
    exact, wrong = fitted(np.zeros(FRAMES)), fitted(growth)
    normal, pull = wrong.psf_equations
    miss = np.linalg.solve(normal, pull - exact.psf_equations[1]) - growth
    assert miss @ normal @ miss < 0.03**2 * (growth @ normal @ growth)
    moved = wrong.flux - exact.flux
    np.testing.assert_allclose(exact.by_psf[..., 0] @ growth, moved, atol=0.05 * np.abs(moved).max())

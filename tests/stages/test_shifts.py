"""A scene's residuals as shifts, and what the shifts that are left do to its fluxes."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from responses import response
from scenephot._inputs.target import Target
from scenephot._stages.frame.objects import Objects
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.error_terms import budget_of
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.shifts import ShiftJob, choose_landmarks, measure_shifts
from scenephot._stages.scene.targets import scene_of
from scenephot._stages.series.mapping import Mapping
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenes import FRAMES, ON, Planted, gaussian

SOLVER = DirectPhotometry(reject_outliers=False, host_step=2)
PLANTED, ONE_CAMERA = Planted(host=3e5, offset=np.zeros(2)), np.zeros(FRAMES, int)


def stamps_with(shifts):
    """With no noise, and with all the light of each frame moved by so many reference pixels."""
    light = 0
    for flux, place, size in ((PLANTED.flux, (0, 0), 0), (3e5, (1.5, 0.5), 2)):
        centre = PLANTED.centre + np.einsum("fab,fb->fa", PLANTED.jacobian, shifts + place)
        light += (PLANTED.scale * flux)[:, None, None] * gaussian(8, centre, np.hypot(PLANTED.sigma, size))
    return replace(PLANTED.scene().stamps, data=light)


def test_a_frames_shift_is_read_from_its_residuals():
    shifts = np.zeros((FRAMES, 2))
    shifts[[3, 4]] = [0.03, -0.02], [-0.01, 0.04]
    job = ShiftJob(np.zeros(2), np.arange(FRAMES), response(FRAMES), ONE_CAMERA, ON, is_target=False)
    equations = measure_shifts(SOLVER, job, stamps_with(shifts))
    found = np.linalg.solve(equations.normal + np.eye(2 * FRAMES), equations.pull).reshape(-1, 2)
    np.testing.assert_allclose(found - np.median(found, axis=0), shifts, atol=0.002)


def test_the_term_of_the_budget_is_the_scatter_that_shifts_make():
    root = (
        0.02 * np.eye(2 * FRAMES)
        + 0.02 * np.tile(np.eye(2), (FRAMES, FRAMES)) * np.repeat(~ON, 2)[:, None] / 3
    )
    seen = replace(response(FRAMES), shift_covariance=root @ root.T)

    def measured(shifts):
        scene = scene_of(stamps_with(shifts.reshape(-1, 2)), seen, ONE_CAMERA, ON)
        return measure(SOLVER, replace(scene, fit_position=False))

    still = measured(np.zeros(2 * FRAMES))
    changes = np.array([measured(column).fit.flux - still.fit.flux for column in root.T])
    apertures = StarApertures(np.zeros(FRAMES), np.zeros(FRAMES), 0.0)
    term = budget_of(still, seen, seen.scale_errors, apertures, isolated=False).budget.term("registration")
    np.testing.assert_allclose(term, changes.T @ changes, atol=0.03 * term.max())


def test_an_unlisted_variable_is_the_last_choice_and_a_blend_is_none(monkeypatch):
    monkeypatch.setattr("scenephot._stages.scene.shifts.MOST_LANDMARKS", 2)
    places = np.array([[50.0, 50], [100, 50], [150, 50], [200, 50]])
    each = np.ones(4)

    def exposure(flux):
        moments, snr = np.tile([1.0, 1, 0], (4, 1)), np.array([900.0, 800, 700, 100])
        objects = Objects(places, moments, np.array([flux, flux, flux, 1]), snr, each, each, 0 * each)
        return SimpleNamespace(reduction=SimpleNamespace(objects=objects, fwhm=2.0))

    series = SimpleNamespace(
        exposures=[exposure(1.0), exposure(2.0)],
        astrometry=SimpleNamespace(mappings=[Mapping()] * 2),
        tie=SimpleNamespace(to_pixel=lambda radec: radec),
        ratio=np.ones(2),
        is_on=lambda target: np.array([False, True]),
    )
    targets = [Target("sn", 101, 50), Target("a", 149, 50), Target("b", 151, 50)]
    chosen = choose_landmarks(series, targets, radius=6)
    assert [(one.position[0], one.target) for one in chosen] == [(101, targets[0]), (200, None)]

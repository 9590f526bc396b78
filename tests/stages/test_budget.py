"""Each term of the budget of errors, against the scatter that its cause makes when it is planted alone."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calibrators import TRUE_ZERO_POINT, make_stars
from responses import response, sightings
from scenephot._stages.calibration.zero_point import LocalZeroPoint, fit_zero_point
from scenephot._stages.effects.growth import FLUX_LOSS, measure_growth
from scenephot._stages.scene import stars
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.budget import Budget
from scenephot._stages.scene.error_terms import budget_of
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.targets import scene_of
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.flux_scale import fit_flux_scale
from scenephot._stages.survey.modes import ScaleModes
from scenephot.plugin import Effect
from scenephot_plugins.corrections.color_term import ColorTerm
from scenephot_plugins.effects import BrighterFatter, PSFColor
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenes import FRAMES, ON, Planted

SOLVER = DirectPhotometry(reject_outliers=False, host_step=2)
ONE_CAMERA, TWO_CAMERAS = np.zeros(FRAMES, int), np.arange(FRAMES) % 2
SOUND_PSF = StarApertures(np.zeros(FRAMES), np.zeros(FRAMES), 0.0)
TRIALS = 120  # they give a scatter to 6%


def measured(planted, data, seen=None, apertures=SOUND_PSF, **changes):
    """The fluxes of these pixels, and their errors."""
    seen = seen or response(FRAMES)
    scene = scene_of(replace(planted.scene().stamps, data=data), seen, seen.ratios.camera, planted.on)
    found = measure(SOLVER, replace(scene, fit_position=False, **changes))
    isolated = not found.scene.fit_host
    return found.fit.flux, budget_of(found, seen, seen.scale_errors, apertures, isolated=isolated)


def assert_scatter(fluxes, covariance):
    """Of each point, and of the points' mean."""
    assert np.std(fluxes, axis=0).mean() == pytest.approx(np.sqrt(covariance.diagonal()).mean(), rel=0.12)
    assert np.mean(fluxes, axis=1).std() == pytest.approx(np.sqrt(covariance.mean()), rel=0.2)


@pytest.fixture(scope="module")
def planted():
    return Planted(offset=np.zeros(2))


def test_terms_of_all_kinds_add_up():
    rng = np.random.default_rng(0)
    root, variance, columns = rng.normal(size=(4, 4)), rng.random(4), rng.normal(size=(4, 2))
    budget = Budget(4, {"a": root @ root.T}, {"b": variance}) | Budget(4, columns={"b": columns})
    whole = root @ root.T + np.diag(variance) + columns @ columns.T
    assert np.allclose(budget.covariance, whole)
    assert np.allclose(sum(error**2 for error in budget.errors().values()), whole.diagonal())
    assert np.allclose(budget.through(root[:2]).covariance, root[:2] @ whole @ root[:2].T)
    assert np.allclose(budget.between(Budget(1, columns={"b": columns[:1]})), columns @ columns[:1].T)


def test_the_sky_and_the_hosts_level_are_what_the_skys_noise_makes():
    rng = np.random.default_rng(0)
    planted = Planted(flux=30, host=30, offset=np.zeros(2))  # whose own photons add nothing
    fluxes = [
        measured(planted, rng.normal(planted.light, planted.noise[:, None, None]))[0] for _ in range(TRIALS)
    ]
    budget = measured(planted, planted.light)[1].budget
    assert_scatter(fluxes, budget.term("sky") + budget.term("host_level"))
    assert np.diff(fluxes).std() == pytest.approx(np.sqrt(2 * budget.term("sky").diagonal().mean()), rel=0.15)


def test_shot_is_what_the_photons_of_source_and_host_make():
    rng, planted = np.random.default_rng(0), Planted(flux=4e4, host=4e4, offset=np.zeros(2))
    fluxes = [
        measured(planted, rng.normal(planted.light, np.sqrt(planted.light / 2)))[0] for _ in range(TRIALS)
    ]
    errors = measured(planted, planted.light)[1].budget.errors()
    assert np.diff(fluxes - planted.flux[ON]).std() == pytest.approx(
        np.sqrt(2 * np.mean(errors["shot"] ** 2)), rel=0.12
    )


@pytest.mark.parametrize("name", ["repeatability", "photometric_ratio", "camera_tie"])
def test_an_error_of_scale_is_what_rescaling_the_frames_makes(name):
    rng, seen = np.random.default_rng(0), response(FRAMES, camera=TWO_CAMERAS)
    own = np.zeros_like(seen.ratios.covariance)
    own[:, 0, 0] = 0.03**2
    changes = {
        "repeatability": {"frame_repeatability": np.full(FRAMES, 0.03)},
        "photometric_ratio": {"covariance": own},
        "camera_tie": {"camera_scatter": np.full(2, 0.03)},
    }
    exact, seen = seen.ratios, replace(seen, ratios=replace(seen.ratios, **changes[name]))
    moves_with = TWO_CAMERAS if name == "camera_tie" else np.arange(FRAMES)
    factors = rng.normal(1, 0.03, (TRIALS, FRAMES))[:, moves_with, None, None]
    planted = Planted(host=0, offset=np.zeros(2))
    fluxes = [measured(planted, planted.light * factor, seen)[0] for factor in factors]
    budget, without = (
        measured(planted, planted.light, one)[1].budget for one in (seen, replace(seen, ratios=exact))
    )
    assert_scatter(fluxes, budget.term(name))
    assert_scatter(fluxes, budget.covariance - without.covariance)


def test_a_host_that_one_passband_sees_brighter_stays_out_of_the_fluxes():
    planted, seen = Planted(flux=300, host=1e6, offset=np.zeros(2)), response(FRAMES, camera=TWO_CAMERAS)
    host = planted.light - planted.point(planted.flux, np.zeros(2))
    flux, errors = measured(planted, planted.light + 0.03 * host * TWO_CAMERAS[:, None, None], seen)
    assert np.abs((flux - planted.flux[ON]) / np.sqrt(errors.budget.covariance.diagonal())).max() < 2


class RedderIsDimmer(Effect):
    name, changes = "redder_is_dimmer", "flux"

    def patterns(self, seen):
        return -seen.color[None]


@pytest.mark.parametrize(("effect", "sigma"), [(PSFColor(), 0.005), (BrighterFatter(), 1e-6)])
def test_an_effects_term_is_what_its_error_does_against_the_stars(effect, sigma):
    planted, color = Planted(flux=3e5, host=0, offset=np.zeros(2)), np.linspace(-1.5, -0.5, FRAMES)
    like_stars = 0.4 if effect.changes != "pixels" else 0.0
    flux_loss = measure_growth(SOLVER, ([], sightings(FRAMES)), planted.scene().stamps)[FLUX_LOSS]

    def fit(value, color):
        fitted = FittedEffect(
            effect,
            0,
            np.ones(1),
            np.ones(1),
            in_use=np.array([value]),
            covariance=np.array([[sigma**2]]),
            of_stars=np.full((FRAMES, 1), like_stars),
        )
        seen = response(FRAMES, fitted, color=color, flux_loss=flux_loss)
        return measured(planted, planted.light, seen, fit_host=False)

    (flux, errors), star = fit(0.0, color), np.full(FRAMES, like_stars)
    moved = fit(sigma, color)[0] / flux - (fit(sigma, star)[0] / flux if like_stars else 1)
    assert np.abs(moved).min() > 1e-3
    assert errors.budget.errors()[effect.name] == pytest.approx(np.abs(moved) * flux, rel=0.15)


def test_an_error_of_the_cameras_response_is_the_calibrations_but_for_what_changes_the_shape():
    planted, color = Planted(flux=3e5, host=0, offset=np.zeros(2)), np.linspace(-1.5, -0.5, FRAMES)
    sigma, of_stars, none = np.array([[0.005]]), np.full((FRAMES, 1), -0.4), np.zeros(1)

    def fit(value, level=0.0):
        fitted = FittedEffect(RedderIsDimmer(), 0, none, none, in_use=value, of_stars=of_stars, modes=sigma)
        modes = ScaleModes("camera", 0, level + none, by_color=none, mean_color=0.0, patch=np.array([0.002]))
        seen = response(FRAMES, fitted, color=color, scale_modes=(modes,))
        return measured(planted, planted.light, seen, fit_host=False)

    flux, errors = fit(none)
    dimmed = -2.5 * np.log10(fit(sigma[0])[0] / flux)
    (mean,) = errors.calibration["camera_response", "camera"]
    assert mean == pytest.approx(dimmed.mean(), rel=0.15)
    shape = errors.budget.errors()["camera_response"] / flux
    assert 1.086 * shape == pytest.approx(np.abs(dimmed - mean), abs=1e-4)
    assert errors.calibration["patch_scale", "camera"] == pytest.approx([-0.00217], rel=0.01)
    assert fit(none, level=0.01)[1].calibration["camera_response", "camera"] == pytest.approx(
        mean - 0.01086, abs=1e-5
    )


def test_a_psf_that_is_wrong_at_the_source_is_in_its_errors():
    planted = Planted(flux=1e5, host=0, offset=np.zeros(2))
    wide = planted.point(planted.flux, np.zeros(2), size=0.8)
    flux, errors = measured(planted, wide, fit_host=False)
    miss = planted.flux[ON] - flux
    assert miss.min() > 0.04 * flux.min() and errors.mismatch.share > 0.03
    assert np.abs(miss / np.sqrt(errors.budget.covariance.diagonal())).max() < 2
    assert "psf_mismatch" not in measured(planted, planted.light, fit_host=False)[1].budget.names
    flux, errors = measured(planted, planted.light, apertures=replace(SOUND_PSF, scatter=0.03))
    assert np.allclose(errors.budget.term("psf_mismatch"), 0.03**2 * np.outer(flux, flux))


class OldColorTerm(ColorTerm):
    """It names its `alpha`, and does not say what it does to other sources."""

    def apply(self, stars):
        return replace(super().apply(stars), at=None)


@pytest.mark.parametrize("correction", [ColorTerm(), OldColorTerm()])
def test_the_zero_points_error_is_that_at_the_targets_colour(correction):
    colors, misses, errors = np.array([1.55, 0.0, -1.5, 4.5]), [], []
    for seed in range(150):
        fitted = fit_zero_point(make_stars(seed, 40, alpha=0.05, scatter=0.02), [correction])
        local = fitted.at(np.zeros(2), colors)
        misses.append(fitted.value - local.correction - (TRUE_ZERO_POINT - 0.05 * colors))
        errors.append(np.sqrt(local.variance + local.errors["color_term"][:, 0] ** 2))
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(np.mean(errors, axis=0), rel=0.15)
    assert np.mean(errors, axis=0)[2] > 3 * np.mean(errors, axis=0)[0]


def test_a_colour_that_changes_carries_the_colour_terms_error_into_the_curves_shape(planted):
    color = np.linspace(-0.5, 1.5, FRAMES)

    def fit(alpha):
        local = LocalZeroPoint(alpha * color, 0.002**2, {"color_term": 0.01 * color[:, None]})
        return measured(
            planted, planted.light, response(FRAMES, color=color, zero_point=local), fit_host=False
        )

    (flux, errors), moved = fit(0.0), fit(0.01)[0]
    magnitudes, (column,) = 2.5 * np.log10(moved / flux), errors.budget.columns["color_term"].T
    shared = magnitudes - 1.0857 * column / flux
    assert np.ptp(magnitudes) > 0.01 and np.ptp(shared) < 1e-4
    assert errors.zero_point == pytest.approx(np.hypot(0.002, shared[0]), rel=0.01)


def test_a_crowds_confusion_does_not_pass_for_the_repeatability():
    rng, seeing, flux = np.random.default_rng(0), np.linspace(3, 6, 24), np.geomspace(1e6, 3e4, 80)
    hidden = rng.normal(0, 1500, 80)  # the light of companions that each star gains per pixel of seeing
    measured = rng.normal(flux + np.outer(seeing - 4.5, hidden), np.sqrt(flux))
    table = np.array([measured, measured, 0 * measured])
    series = SimpleNamespace(
        scaled=lambda points: points,
        astrometry=SimpleNamespace(position=rng.uniform(-1, 1, (80, 2))),
        color=np.full(80, np.nan),
        fwhm=seeing,
        camera=np.zeros(24, int),
        reference=0,
        tracks=SimpleNamespace(each=lambda _: np.ones(24, bool)),
    )
    blind = fit_flux_scale(
        measured, measured, series.astrometry.position, series.color, seeing, series.camera, 0
    )
    assert stars._fit_scale(series, table).repeatability < 0.0007 < 0.0015 < blind.repeatability

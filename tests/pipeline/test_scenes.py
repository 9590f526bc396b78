"""Whole runs with no template, with blended targets, and with targets that are not where they were given."""

import re

import numpy as np
import pytest

import scenephot
from fields import config_of, make, true_flux
from scenephot._inputs.plate import deproject, project
from scenephot._stages.scene.measurement import SHINES_OUTSIDE, Flag
from scenephot._testing.simulator.settings import SEASON

WINDOW = {"mjd_start": SEASON[0], "mjd_end": SEASON[1]}


def target(truth, name="sn", away=(0.0, 0.0), **changes):
    """As a config gives it, `away` arcseconds from its true place."""
    true = truth.targets[name]
    ra, dec = deproject(np.array([away]) / 3600, np.array([true.ra, true.dec]))[0].tolist()
    return {"name": name, "ra": ra, "dec": dec, **WINDOW} | changes


def run(truth, *targets, **changes):
    changes |= {"targets": list(targets)} if targets else {}
    return scenephot.run(config_of(truth, **changes), report=False)


def warned(result, words):
    return [warning for warning in result.summary["warnings"] if words in warning]


def arcsec(first, second):
    places = np.array([[one["ra"], one["dec"]] for one in (first, second)], float)
    return 3600 * np.hypot(*project(places[:1], places[1])[0])


def named_place(warning):
    return re.search(r"ra: (?P<ra>[\d.]+), dec: (?P<dec>[\d.]+)", warning)


def chi2(curve, true):
    miss = np.array(curve["flux"]) - true
    return miss @ np.linalg.solve(curve["fluxcov"], miss) / len(miss)


def level(curve, true):
    """The mean error of a light curve, and its stated error."""
    weights = np.linalg.solve(curve["fluxcov"], np.ones(len(true)))
    return weights @ (curve["flux"] - true) / weights.sum(), weights.sum() ** -0.5


@pytest.fixture(scope="module")
def young(tmp_path_factory):
    return make(tmp_path_factory.mktemp("young"), nights_off=0, targets=4, peak_magnitude=19.5)


@pytest.mark.parametrize("solver", ["dsp", "rsp"])
def test_with_no_template_the_level_is_within_its_error_and_the_user_is_told(young, solver):
    result, pulls = run(young, solver=solver), []
    for name, curve in result.lightcurves.items():
        true = true_flux(curve, young, name)
        miss, error = level(curve, true)
        pulls.append(miss / error)
        assert np.all(curve["flags"] & Flag.HOST_INFERRED) and curve.meta["bands"]["r"]["host"] == "inferred"
        assert np.allclose(np.hypot(curve["fluxerr_common"], curve["fluxerr_point"]), curve["fluxerr"])
        assert np.std((curve["flux"] - true - miss) / curve["fluxerr_point"]) < 2
        assert curve["fluxerr_common"][0] == pytest.approx(error, rel=0.1)
    assert np.sqrt(np.mean(np.square(pulls))) < 1.7
    assert len(warned(result, "Frames taken after it has faded will remove this error")) == len(pulls)


def test_host_none_warns_of_a_galaxy_and_not_without_one(young, tmp_path):
    name = next(iter(young.targets))
    assert warned(run(young, target(young, name, host="none")), "such as a galaxy's")
    bare = make(tmp_path, nights_off=0, host_magnitude=None)
    assert not warned(run(bare, target(bare, host="none")), "such as a galaxy's")


def test_a_band_without_a_template_borrows_the_hosts_shape(tmp_path):
    truth = make(tmp_path, bands=("g", "r"), targets=3, host_magnitude=18.5)

    def levels(bands_with_template):
        kept = [name for name, frame in truth.frames.items() if frame.on or frame.band in bands_with_template]
        result = run(truth, images=[str(tmp_path / "images" / name) for name in kept])
        found = []
        for name, curve in result.lightcurves.items():
            g = np.flatnonzero(curve["band"] == "g")
            part = {"flux": np.array(curve["flux"][g]), "fluxcov": curve["fluxcov"][np.ix_(g, g)]}
            found.append(level(part, true_flux(curve, truth, name)[g]))
        return np.transpose(found)

    (_, alone), (miss, error) = levels(""), levels("r")
    assert np.all(np.abs(miss) < 3 * error) and np.median(error / alone) < 0.7


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return make(tmp_path_factory.mktemp("pair"), blend=2, nights_off=3, peak_magnitude=19.5)


@pytest.mark.parametrize("solver", ["dsp", "rsp"])
def test_a_blend_is_fitted_together_and_its_covariance_is_kept(pair, solver):
    first, second = pair.targets
    result = run(pair, target(pair, first, host="none"), target(pair, second), solver=solver)
    group = result.groups[first]
    true = np.concatenate([true_flux(result.lightcurves[name], pair, name) for name in pair.targets])
    assert 0.4 < chi2(group, true) < 2
    own = np.flatnonzero(group["target"] == second)
    assert np.array_equal(group["fluxcov"][np.ix_(own, own)], result.lightcurves[second]["fluxcov"])
    assert np.all(group["fluxcov"][own - len(own), own] != 0)
    assert np.allclose(scenephot.load(result.output).groups[first]["fluxcov"], group["fluxcov"])
    assert result.lightcurves[first].meta["bands"]["r"]["host"] == "measured"
    assert not warned(result, "neighbour that varies")


def test_an_unlisted_variable_is_named_ready_to_paste(pair):
    first, second = pair.targets
    (warning,) = warned(run(pair, target(pair, first)), "neighbour that varies")
    place = named_place(warning)
    assert arcsec(place, target(pair, second)) < 0.4
    pasted = {"name": "neighbour", "ra": float(place["ra"]), "dec": float(place["dec"])}
    curve = run(pair, target(pair, first), pasted).lightcurves[first]
    assert chi2(curve, true_flux(curve, pair, first)) < 2.5


def test_a_solver_that_knows_one_source_is_run_on_each_and_the_user_is_told(pair):
    result = run(pair, plugins=["wrong_plugins"], solver="fixed")
    assert len(result.lightcurves) == len(warned(result, "cannot deblend")) == 2 and not result.groups


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    return make(tmp_path_factory.mktemp("lone"), nights_off=4, peak_magnitude=19.5)


def test_targets_at_one_position_are_fitted_apart(lone):
    result = run(lone, target(lone), target(lone, name="sn") | {"name": "twin"})
    assert len(warned(result, "shares its position with")) == 2 and not result.groups
    for curve in result.lightcurves.values():
        assert chi2(curve, true_flux(curve, lone)) < 2.5


@pytest.mark.parametrize("away", [(1.5, 0.5), (-2.0, 2.5), (0.0, -4.6)])
def test_a_misplaced_target_is_found_within_five_arcseconds(lone, away):
    result = run(lone, target(lone, away=away))
    curve = result.lightcurves["sn"]
    assert arcsec(curve.meta, target(lone)) < 0.02 and chi2(curve, true_flux(curve, lone)) < 2.5
    assert warned(result, f"was found {np.hypot(*away):.1f}″ from where it was given")


def stays(truth, given, *others):
    result = run(truth, given, *others)
    assert arcsec(result.lightcurves[given["name"]].meta, given) < 1e-3
    return result


def test_it_is_not_moved_farther_than_that(lone):
    stays(lone, target(lone, away=(6.0, 0.0)))


def test_nor_if_its_position_is_fixed(lone):
    stays(lone, target(lone, away=(3.0, 0.0), position="fixed"))


@pytest.mark.parametrize("away", [(1.5, 0.0), (4.0, 0.0)])
def test_nor_onto_another_target(lone, away):
    curve = stays(lone, target(lone, away=away) | {"name": "ghost"}, target(lone)).lightcurves["sn"]
    assert chi2(curve, true_flux(curve, lone)) < 2.5


@pytest.mark.parametrize("away", [(1.5, 0.0), (3.5, 0.0)])
def test_nor_onto_a_source_that_varies_outside_the_window_too(lone, away):
    result = stays(lone, target(lone, away=away, mjd_end=SEASON[0] + 40))
    (warning,) = warned(result, "was not moved")
    assert arcsec(named_place(warning), target(lone)) < 0.3


def test_a_window_that_is_too_short_is_reported_though_the_frames_past_it_are_left_out(lone):
    result = run(lone, target(lone, mjd_end=SEASON[0] + 40))
    assert warned(result, "seems to vary outside its window")
    assert set(result.lightcurves["sn"].meta["bands"]["r"]["left_out"].values()) == {SHINES_OUTSIDE}


def test_nor_if_two_sources_would_do(tmp_path):
    truth = make(tmp_path, blend=2, blend_separation=8, nights_off=3, peak_magnitude=19.5)
    first, second = (target(truth, name) for name in truth.targets)
    between = first | {axis: (first[axis] + second[axis]) / 2 for axis in ("ra", "dec")}
    (warning,) = warned(stays(truth, between), "was not moved")
    assert warning.count("″ away") == 2


def test_a_steady_star_draws_no_position_though_it_is_nearly_saturated(tmp_path):
    """A variable star lies 7″ from the last place, and its wing must not draw one either."""
    bright = {"star_magnitudes": (16.0, 20.0), "moving_stars": 0, "astrometric_floor": 0.01}
    truth = make(tmp_path, nights_on=8, nights_off=4, **bright)
    steady = [star for star in truth.stars if not star.variability]
    beside = [
        deproject(np.array([[0.7, 0.7]]) / 3600, np.array([star.ra, star.dec]))[0].tolist()
        for star in sorted(steady, key=lambda star: star.magnitudes["r"])[:4]
    ]
    given = [{"name": f"t{k}", "ra": ra, "dec": dec, **WINDOW} for k, (ra, dec) in enumerate(beside)]
    result = run(truth, *given)
    assert max(arcsec(result.lightcurves[one["name"]].meta, one) for one in given) < 1e-3
    assert not warned(result, "was not moved")


def test_a_place_with_no_source_has_the_fluxes_of_a_fixed_one(lone):
    fitted, fixed = (
        run(lone, target(lone, away=(9.0, 0.0), position=position)).lightcurves["sn"]
        for position in ("fit", "fixed")
    )
    assert np.allclose(fitted["flux"], fixed["flux"], rtol=0, atol=1e-4 * fixed["fluxerr"].min())
    assert np.allclose(fitted["fluxcov"], fixed["fluxcov"], rtol=1e-4)
    assert np.all(fitted["flags"] == fixed["flags"] | Flag.NOT_LOCATED)

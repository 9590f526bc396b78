"""Whole runs in which each part of the response is planted, and must come out of the targets' fluxes."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import camera_plugin
import scenephot
from fields import agreement, config_of, make, run, true_flux

PLUGIN = "plugins=[camera_plugin]"
BRIGHT = {"host_magnitude": None, "target_flux": lambda band, mjd: 6e4, "nights_off": 0, "per_night": 1}


def misses(result, truth):
    """Each target's fluxes over the true ones, less 1."""
    return [np.array(c["flux"] / true_flux(c, truth, name) - 1) for name, c in result.lightcurves.items()]


def effects(result):
    (band,) = result.summary["bands"].values()
    (camera,) = band["cameras"].values()
    return camera["effects"]


def test_a_target_far_bluer_than_the_stars_is_moved_as_the_air_moves_it(tmp_path):
    truth = make(tmp_path, refraction=-0.5, target_color=-0.5, flips=True, nights_on=8, **BRIGHT)
    result = run(truth)
    assert effects(result)["refraction"]["value"] == pytest.approx(-0.1, rel=0.05)
    assert np.abs(misses(result, truth)).max() < 0.01
    assert np.abs(misses(run(truth, "effects.refraction=off"), truth)).max() > 0.02


def test_a_star_that_moves_is_measured_where_it_is(tmp_path):
    truth = make(tmp_path, nights_on=1, nights_off=6, per_night=1)
    result = run(truth)
    for star in (star for star in truth.stars if star.pmra):
        row = result.stars[np.argmin(np.hypot(result.stars["ra"] - star.ra, result.stars["dec"] - star.dec))]
        assert [row["pmra"], row["pmdec"]] == pytest.approx([star.pmra, star.pmdec], abs=15)
        assert row["zp"] - 2.5 * np.log10(row["flux"]) == pytest.approx(star.magnitudes["r"], abs=0.006)
        assert not row["variable"]


def test_a_third_partys_effects_are_fitted_and_applied_and_a_broken_one_only_warns(tmp_path):
    def row_shift(y):
        return 0.1 * np.sin(2 * np.pi * y / 40)

    truth = make(tmp_path, row_shift=row_shift, dither=25, nights_on=10, targets=2, **BRIGHT)
    for path in tmp_path.glob("images/*.fits"):
        with fits.open(path, mode="update") as file:
            sky, x = np.median(file[0].data), np.arange(file[0].data.shape[1])
            ripple = 0.02 * np.sin(2 * np.pi * x / camera_plugin.RIPPLE_PERIOD)
            file[0].data += ((file[0].data - sky) * ripple).astype(np.float32)
    result = run(truth, PLUGIN, "effects.uneven_rows.period=40")
    found = effects(result)
    assert found["ripple"]["value"] == pytest.approx(0.02, rel=0.15)
    assert found["uneven_rows"]["value"] == pytest.approx([0.1, 0], abs=0.012)
    assert np.std(misses(result, truth)) < 0.005 < 0.009 < np.std(misses(run(truth), truth))
    assert "camera_response" in result.errors["sn01"].colnames
    assert any("effects.broken" in text and "ZeroDivisionError" in text for text in result.warnings)
    assert result.summary["config"]["effects"]["uneven_rows"] == {"use": "auto", "period": 40}
    assert result.summary["config"]["effects"]["refraction"] == "auto"


def test_an_effect_that_is_not_installed_is_refused_with_the_nearest_name(field):
    with pytest.raises(scenephot.InputError, match=r"effects\.refracton.*did you mean 'refraction'"):
        run(field, "effects.refracton=on")


def test_a_psf_model_that_takes_a_colour_draws_each_source_with_its_own(tmp_path):
    truth = make(tmp_path, size_color=camera_plugin.SIZE_PER_COLOR, target_color=-0.5, **BRIGHT)
    unaided = PLUGIN, "effects.psf_color=off", "calibration.corrections=[]"
    assert abs(np.mean(misses(run(truth, *unaided, "psf=chromatic"), truth))) < 0.005
    assert np.mean(misses(run(truth, *unaided), truth)) < -0.015


def test_a_correction_reaches_each_target_at_its_own_place(tmp_path):
    truth = make(tmp_path, size=400, targets=4, **BRIGHT)
    for path in tmp_path.glob("images/*.fits"):
        with fits.open(path, mode="update") as file:
            sky, slope = np.median(file[0].data), np.linspace(-0.05, 0.05, 400)
            file[0].data += ((file[0].data - sky) * slope).astype(np.float32)
    unaided = "effects.gradient=off", "effects.illumination=off", "effects.vignetting=off"
    corrected = run(truth, *unaided, PLUGIN, "calibration.corrections=[{name: illumination, degree: 1}]")
    assert np.abs(np.mean(misses(corrected, truth), axis=1)).max() < 0.005
    assert np.ptp(np.mean(misses(run(truth, *unaided), truth), axis=1)) > 0.02
    assert (
        np.abs(np.mean(misses(run(truth), truth), axis=1)).max() < 0.005
    )  # the built-in effect does as well
    errors = [curve.meta["bands"]["r"]["zero_point_error"] for curve in corrected.lightcurves.values()]
    assert len(set(errors)) == 4


def test_the_errors_table_adds_up_and_names_a_planted_repeatability(tmp_path):
    truth = make(tmp_path, flux_floor=0.015, nights_on=12, targets=3, **BRIGHT)
    config = config_of(truth)
    config["targets"][0]["color"] = [[60320, -1.0], [60400, 1.5]]
    result = scenephot.run(config, report=False)
    assert 0.6 < agreement(result, truth)[2] < 1.5
    for name, curve in result.lightcurves.items():
        errors = Table.read(result.output / "errors" / f"{name}.ecsv")
        assert errors.colnames[:3] == ["time", "band", "image"] and list(errors["image"]) == list(
            curve["image"]
        )
        assert np.allclose(sum(errors[term] ** 2 for term in errors.colnames[3:]), curve["fluxerr"] ** 2)
        assert np.median(errors["repeatability"] / curve["flux"]) == pytest.approx(0.015, rel=0.2)
        assert ("color_term" in errors.colnames) == (name == "sn01")
    assert scenephot.load(result.output).errors["sn02"].meta["brightness_mmag"]["r"]["zero_point"] > 1

"""One calibration for a dithered mosaic, against what was planted in it."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import scenephot
from fields import config_of, make, run, true_flux
from scenephot._core.numerics import MAG_PER_FRACTION
from scenephot._testing.simulator import Mosaic

pytestmark = pytest.mark.xdist_group("survey")
VIGNETTING = 0.04
BRIGHT = {"host_magnitude": None, "target_flux": lambda band, mjd: 2e5, "nights_off": 0, "per_night": 1}
UNAIDED = [f"effects.{name}=off" for name in ("vignetting", "gradient", "illumination", "chip_color")]


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    mosaic = Mosaic(response=0.1, color_term=0.015, vignetting=VIGNETTING, gradient=(0.0, 0.0))
    sky = {"stars": 170, "galaxies": 0, "targets": 6, "catalog_error": 0.01, "target_color": -0.3}
    pointing = {"size": 220, "dither": 70, "rotation": 40, "nights_on": 9}
    return make(tmp_path_factory.mktemp("survey"), mosaic=mosaic, **sky, **pointing, **BRIGHT)


@pytest.fixture(scope="module")
def result(truth):
    return run(truth)


def misses(result, truth):
    """Each target's, in magnitudes."""
    return [
        np.array(-2.5 * np.log10(curve["flux"] / true_flux(curve, truth, name)))
        for name, curve in result.lightcurves.items()
    ]


def effects(result):
    (camera,) = result.summary["bands"]["r"]["cameras"].values()
    return camera["effects"]


def test_the_chips_terms_and_the_vignetting_are_found(result, truth):
    found = effects(result)
    planted = np.array([chip.color_term for chip in truth.chips])
    assert -MAG_PER_FRACTION * np.array(found["chip_color"]["value"]) == pytest.approx(planted, abs=0.002)
    assert MAG_PER_FRACTION * np.array(found["chip_response"]["value"]) == pytest.approx(
        [chip.response for chip in truth.chips], abs=0.025
    )
    square, fourth = -MAG_PER_FRACTION * np.array(found["vignetting"]["value"])
    assert square + fourth / 4 == pytest.approx(VIGNETTING, rel=0.1)
    assert not found["flat_change"]["applied"]


def test_targets_are_right_on_any_chip_only_with_the_solution(result, truth, tmp_path):
    assert len(result.summary["bands"]) > 2
    assert np.std(np.concatenate(misses(result, truth))) < 0.005
    assert np.std(np.concatenate(misses(run(truth, *UNAIDED, output=tmp_path), truth))) > 0.012


def test_the_covariance_has_each_targets_error_and_what_they_share(result, truth):
    shared = scenephot.load(result.output).calibration_covariance()
    stated = [curve.meta["bands"]["r"]["zero_point_error"] for curve in result.lightcurves.values()]
    assert np.sqrt(shared["magcov"].diagonal()) == pytest.approx(stated, rel=1e-5)
    correlation = np.array(shared["magcov"]) / np.outer(stated, stated)
    apart = correlation[np.triu_indices(len(stated), 1)]
    assert apart.min() > 0.3 and apart.max() < 0.999  # one colour term for all, but each has its own place
    two = result.calibration_covariance(["sn03", "sn01"])
    assert list(two["target"]) == ["sn03", "sn01"]
    assert two["magcov"][0, 1] == pytest.approx(shared["magcov"][2, 0])
    with pytest.raises(scenephot.InputError, match="sn99"):
        result.calibration_covariance(["sn99"])


def test_the_stars_are_a_better_catalog_than_the_one_given_and_serve_a_later_run(result, truth, tmp_path):
    catalog = Table.read(result.output / "catalog.ecsv")
    catalog = catalog[np.isfinite(catalog["g-i"])]  # these targets are steady, and pass for stars
    ra, dec, true = np.array([(star.ra, star.dec, star.magnitudes["r"]) for star in truth.stars]).T
    nearest = np.argmin(np.hypot(catalog["ra"][:, None] - ra, catalog["dec"][:, None] - dec), axis=1)
    assert len(set(nearest)) == len(catalog) < len(result.stars)
    precise = catalog["r_err"] < 0.003
    assert precise.sum() > 20 and np.std((catalog["r"] - true[nearest])[precise]) < 0.004
    config = config_of(truth)
    config["calibration"]["catalog"] = str(result.output / "catalog.ecsv")
    again = scenephot.run(config | {"output": str(tmp_path)}, report=False)
    assert np.concatenate(misses(again, truth)) == pytest.approx(
        np.concatenate(misses(result, truth)), abs=0.003
    )


def test_frames_that_share_few_stars_are_on_one_scale(tmp_path):
    sky = {"stars": 170, "galaxies": 10, "targets": 6, "catalog_error": 0.03, "seed": 16}
    truth = make(
        tmp_path, mosaic=Mosaic(), size=220, dither=60, rotation=40, **sky, **BRIGHT | {"per_night": 2}
    )
    assert max(np.std(one) for one in misses(run(truth), truth)) < 0.006


def test_a_change_of_flat_field_is_fitted_where_its_periods_are_named(tmp_path):
    truth = make(tmp_path, nights_on=6, targets=3, **BRIGHT)
    for number, path in enumerate(sorted(tmp_path.glob("images/*.fits"))):
        with fits.open(path, mode="update") as file:
            sky, x = np.median(file[0].data), np.linspace(-1, 1, file[0].data.shape[1])
            file[0].data += ((file[0].data - sky) * 0.02 * x * (-1) ** (number // 3)).astype(np.float32)
            file[0].header["RUNID"] = "AB"[number // 3]
    found = effects(run(truth, "instrument={name: generic, flat_period_keywords: RUNID}"))["flat_change"]
    first, second = np.reshape(found["value"], (2, -1))
    assert first[0] - second[0] == pytest.approx(0.04, rel=0.2)

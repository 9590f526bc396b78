"""What a run on a dithered mosaic tells its user."""

from types import SimpleNamespace

import numpy as np
import pytest
import sncosmo
from astropy.io import fits
from astropy.wcs import WCS

import scenephot
from browser import LAPTOP, PHONE, chromium, opened
from fields import config_of
from scenephot._results.report.survey import _mean_map
from scenephot._results.warnings import each_once
from scenephot._testing.simulator import simulate
from scenephot._testing.simulator.fields import FIELDS

pytestmark = pytest.mark.xdist_group("survey outputs")
DYING = """
import os
from pathlib import Path
from scenephot.plugin import hookimpl
from scenephot_plugins.solvers.dsp import DirectPhotometry

class Dying(DirectPhotometry):
    "The first process that fits a target ends there."
    name = "dying"

    def fit(self, scene):
        if scene.fit_host:
            try:
                Path(__file__).with_name("died").touch(exist_ok=False)
                os.kill(os.getpid(), 9)
            except FileExistsError:
                pass
        return super().fit(scene)

@hookimpl
def scenephot_solvers():
    return [Dying]
"""


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("survey"), FIELDS["survey"])


@pytest.fixture(scope="module")
def result(truth):
    """One target's window ends early, which earns it a warning, and one is not on the mosaic."""
    config = config_of(truth, exporters=[{"name": "snana_fits", "survey": "DES"}])
    config["targets"][2]["mjd_end"] = 60360
    config["targets"].append({"name": "far", "ra": 10.0, "dec": 10.0})
    return scenephot.inject(config | {"injection": {"fakes": 24, "method": "model"}})


def chip_of(image):
    path, number = image.removesuffix("]").split("[")
    return fits.getheader(path, int(number))


def test_a_target_that_misses_a_chip_is_no_warning_and_no_loss(truth, result):
    assert len(result.summary["bands"]) > 1
    assert not [text for text in result.warnings if "off the frame" in text or "holds no target" in text]
    for name, curve in result.lightcurves.items():
        for image in curve.meta["bands"]["r"]["left_out"]:
            pixel = WCS(chip_of(image)).world_to_pixel_values(truth.targets[name].ra, truth.targets[name].dec)
            assert min(pixel) > -3 and max(pixel) < FIELDS["survey"].size + 2


def test_no_frame_of_a_target_is_lost_in_silence(truth, result):
    set_aside, size = set(result.frames["image"][~result.frames["used"]]), FIELDS["survey"].size
    for name in result.lightcurves.keys() - {"sn03"}:
        curve, target, missing = result.lightcurves[name], truth.targets[name], 0
        for image in set(result.frames["image"]) - {*curve["image"], *curve.meta["bands"]["r"]["left_out"]}:
            pixel = np.array(WCS(chip_of(image)).world_to_pixel_values(target.ra, target.dec))
            held = np.all(np.abs(pixel - size / 2) < size / 2 - 3)
            missing += bool(held and truth.fluxes(name, [image], 25.0) > 0 and image not in set_aside)
        told = [text for text in result.warnings if text.startswith(f"{name} has no flux on {missing} of")]
        assert told or not missing


def test_the_snana_data_set_has_each_points_true_conditions(truth, result):
    files = (str(result.output / "exports" / f"DES_SCENEPHOT_{kind}.FITS") for kind in ("HEAD", "PHOT"))
    read, settings = sncosmo.read_snana_fits(*files), FIELDS["survey"]
    assert [one.meta["SNID"].decode() for one in read] == list(result.lightcurves)
    for points, curve in zip(read, result.lightcurves.values(), strict=True):
        np.testing.assert_allclose(points["FLUXCAL"], 10 * curve["flux"], rtol=1e-6)
        assert points.meta["PIXSIZE"] == pytest.approx(settings.pixel_scale, rel=1e-3)
        for point, image in zip(points, curve["image"], strict=True):
            path, number = image.removesuffix("]").split("[")
            frame, chip = truth.frames[path.rpartition("/")[2]], truth.chips[int(number) - 1]
            assert point["DETNUM"] == int(number) - 1
            assert point["ZEROPT"] == pytest.approx(frame.zero_point + chip.response, abs=0.05)
            assert 2.355 * point["PSF_SIG1"] == pytest.approx(frame.fwhm * chip.psf_size, rel=0.2)
            assert point["GAIN"] == pytest.approx(1.6, rel=0.05)
            sky = np.median(fits.getdata(path, int(number)))
            assert point["SKY_SIG"] == pytest.approx(np.sqrt(sky / 1.6), rel=0.1)


def test_the_hosts_surface_brightness_is_that_of_the_pixels_without_the_target(truth, result):
    ratios = []
    for name, curve in result.lightcurves.items():
        target, seen = truth.targets[name], []
        for image in result.frames["image"][result.frames["used"]]:
            path, number = image.removesuffix("]").split("[")
            frame, data = truth.frames[path.rpartition("/")[2]], fits.getdata(path, int(number))
            x, y = WCS(chip_of(image)).world_to_pixel_values(target.ra, target.dec)
            if not frame.on and min(x, y) > 10 and max(x, y) < len(data) - 10:
                rows, columns = np.indices(data.shape)
                psf = np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * 2.2**2))
                counts = np.average(data - np.median(data), weights=psf)
                seen.append(counts * 10 ** (0.4 * (25 - frame.zero_point)) / 0.2**2)
        if seen and name != "sn03":
            ratios.append(curve.meta["bands"]["r"]["host_surface_brightness"] / np.mean(seen))
    assert np.median(ratios) == pytest.approx(1, abs=0.12)


def test_a_warning_that_recurs_in_each_patch_is_given_once():
    said = "band {}: stars on {} differ by {} mag"
    warnings = [
        said.format(*words) for words in (("r", "kb84", 0.12), ("r@2", "kb84", 0.3), ("r@3", "kb85", 0.3))
    ]
    warnings += [said.format("g@2", "kb84", 0.3), "1 is lost: 2", "1 is lost: 3"]
    survey, single = (SimpleNamespace(inputs=SimpleNamespace(fields=range(count))) for count in (3, 1))
    once = each_once(warnings, survey)
    assert once == [f"{warnings[0]} (and 1 like warning from other patches of sky)", *warnings[2:]]
    assert each_once(warnings, single) == warnings


def test_fakes_cover_the_focal_plane_and_are_judged_by_their_hosts(truth, result):
    fakes, found = result.injection, result.summary["injection"]
    assert len(fakes) >= 22 and not any("fakes could not" in text for text in result.warnings)
    quadrants = set(zip(fakes["chip"], fakes["focal_x"] > 0, fakes["focal_y"] > 0, strict=True))
    assert quadrants <= {(chip.name, chip.centre[0] > 0, chip.centre[1] > 0) for chip in truth.chips}
    assert len(quadrants) >= len(result.summary["bands"]) > 2
    assert abs(found["bias_mmag"]) < 3 * found["bias_err_mmag"] < 10
    assert sum(third["fakes"] for third in found["by_host_brightness"]) == fakes["used"].sum()


def test_a_map_puts_each_residual_in_its_own_cell():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 2000)) * [[2], [1]]
    grid = _mean_map(x, y, np.where((x > 1) & (y < 0), 5.0, 0.0), np.ones(2000))
    rows, columns = grid.values.shape
    assert columns == 2 * rows and grid.extent == pytest.approx((-2, 2, -1, 1), abs=0.01)
    assert grid.values[0, -1] == 5 and grid.values[-1, -1] == grid.values[0, 0] == 0


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_report_opens_on_the_survey_with_the_doubtful_targets_first(result, viewport):
    with chromium() as browser, opened(browser, result.output / "report.html", viewport) as page:

        def column(number):
            return page.locator(f".sortable td:nth-child({number})").all_inner_texts()

        assert page.locator("h2").first.inner_text() == "Survey"
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        names, doubts = column(1), [int(count) for count in column(2)]
        assert names[0] == "far" and doubts[1:] == sorted(doubts[1:], reverse=True)
        assert doubts[names.index("sn03")] > 0 == doubts[-1]
        assert page.get_by_text("On the focal plane").count() == 1
        assert page.locator("h3", has_text=": repeatability").count() == 1
        for descending in (False, True):
            page.get_by_role("button", name="S/N").click()
            *known, unknown = column(5)
            assert known == sorted(known, key=float, reverse=descending) and unknown == "–"


def test_a_cluster_that_loses_a_worker_gives_a_surveys_local_numbers(truth, result, cluster, tmp_path):
    (tmp_path / "dying.py").write_text(DYING)
    config = result.summary["config"] | {"plugins": [str(tmp_path / "dying.py")], "solver": "dying"}
    shared = scenephot.run(config, output=tmp_path / "output", scheduler=cluster.address, report=False)
    assert sorted(worker.poll() is None for worker in cluster.workers) == [False, True]
    assert list(shared.lightcurves) == list(result.lightcurves)
    for name, curve in result.lightcurves.items():
        for column in ("flux", "fluxcov"):
            np.testing.assert_array_equal(shared.lightcurves[name][column], curve[column])
    for file in ("stars.ecsv", "frames.ecsv", "exports/DES_SCENEPHOT_PHOT.FITS"):
        assert (shared.output / file).read_bytes() == (result.output / file).read_bytes()

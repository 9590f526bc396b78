"""Light curves from stamps that show no star, against planted truth."""

import gzip
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from astropy.io import fits

import alert_packets as packets
import scenephot
from scenephot._cli.starter import Request, write_starter
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.tables.images import ImageEntry

pytestmark = pytest.mark.filterwarnings("ignore:the run gave")
BRIGHT = packets.Scene()
FAINT = packets.Scene(fluxes=(300, 500, 700, 600, 500, 400), constant=((1200, 1, -2, 1.2),))
TARGETS = [{"name": "sn", "ra": packets.RA, "dec": packets.DEC}]


def measured(folder, alerts=(), report=False, **config):
    if alerts:
        packets.write(folder / "alerts" / "all.avro", alerts)
    config = {"images": str(folder / "alerts"), "targets": TARGETS, "output": str(folder / "out")} | config
    return scenephot.run(config, report=report)


def agreement(curve, scene, zero_point=packets.ZERO_POINT):
    """The amplitude's error and its σ, as shares; and χ² per point about that amplitude."""
    true = np.array(scene.fluxes) * 10 ** (0.4 * (np.array(curve["zp"]) - zero_point))
    weight, miss = np.linalg.inv(curve["fluxcov"]), np.array(curve["flux"]) - true
    information = true @ weight @ true
    bias = true @ weight @ miss / information
    return bias, information**-0.5, (miss @ weight @ miss - bias**2 * information) / (len(true) - 1)


@pytest.fixture(scope="module")
def bright(tmp_path_factory):
    folder, alerts = tmp_path_factory.mktemp("ztf"), packets.ztf_packets(BRIGHT)
    packets.write(folder / "alerts" / "repeat.avro", alerts[:1])
    return measured(folder, alerts, report=True), folder


def test_a_fitted_psf_gives_the_planted_fluxes_within_the_stated_errors(bright):
    result, _ = bright
    bias, error, chi2 = agreement(result.lightcurves["sn"], BRIGHT)
    calibration = result.summary["bands"]["r"]["calibration"]["zero_point_error"]
    assert calibration >= 0.03 and error < 0.05
    assert abs(bias) < 2 * np.hypot(error, calibration) and 0.15 < chi2 < 2


def test_the_fit_finds_how_the_seeing_changes_better_than_the_packets_state_it(bright):
    frames = bright[0].frames
    fitted = np.array(frames["fwhm"][frames["used"] & ~frames["template"]])
    true = np.array([packet["candidate"]["true_fwhm"] for packet in packets.ztf_packets(BRIGHT)])
    assert np.std(np.log(fitted / np.hypot(true, 0.68))) < 0.03


def test_the_psf_is_a_term_of_the_budget(bright):
    errors, curve = bright[0].errors["sn"], bright[0].lightcurves["sn"]
    assert (errors["psf_fit"] > 0.02 * curve["flux"]).all() and (errors["psf_fit"] < curve["fluxerr"]).all()


def test_an_exposure_or_a_template_that_comes_twice_counts_once(bright):
    frames = bright[0].frames
    assert np.sum(frames["used"] & frames["template"]) == 1
    assert np.sum(frames["used"] & ~frames["template"]) == len(BRIGHT.fluxes)
    (reason,) = frames["reason"][~frames["used"]]
    assert "same exposure" in reason


def test_the_report_shows_the_surveys_own_fluxes_and_no_section_on_stars(bright):
    result, folder = bright
    page = (folder / "out" / "report.html").read_text()
    assert "own photometry" in page and 'id="stars"' not in page and "colour term" not in page
    assert not re.search(r"\bstars?\b|colou?r", " ".join(result.summary["warnings"]))


def test_a_star_on_the_stamps_pins_the_psf_and_a_small_galaxy_does_not(tmp_path):
    errors = {}
    for name, size in (("star", 0.0), ("galaxy", 0.9)):
        scene = replace(FAINT, constant=(*FAINT.constant, (8000, 20, -15, size)))
        bias, errors[name], _ = agreement(
            measured(tmp_path / name, packets.ztf_packets(scene)).lightcurves["sn"], scene
        )
        assert abs(bias) < 2.5 * np.hypot(errors[name], 0.05)
    assert errors["star"] < 0.8 * errors["galaxy"]


def test_rubin_stamps_are_measured_with_their_own_psfs(tmp_path):
    result = measured(tmp_path, packets.rubin_packets(BRIGHT))
    bias, error, chi2 = agreement(result.lightcurves["sn"], BRIGHT, zero_point=31.4)
    assert abs(bias) < 3 * error < 0.035 and chi2 < 2.5
    assert "psf_fit" not in result.errors["sn"].colnames


def test_the_same_stamps_as_fits_files_are_all_used(tmp_path):
    alerts = packets.ztf_packets(BRIGHT)
    path, ztf = packets.write(tmp_path / "all.avro", alerts), scenephot.load_component("instrument", "ztf")
    frames = describe_file(ImageEntry(path), lambda _: ztf)
    stamps = [(f"{n}.fits", one["cutoutScience"], frames[2 * n]) for n, one in enumerate(alerts)]
    (tmp_path / "alerts").mkdir()
    for name, cutout, frame in [*stamps, ("template.fits", alerts[0]["cutoutTemplate"], frames[1])]:
        pixels = fits.getdata(io.BytesIO(gzip.decompress(cutout["stampData"])))
        fits.writeto(
            tmp_path / "alerts" / name, pixels, fits.Header.fromstring(frame.image.cards), "silentfix"
        )
    result = measured(tmp_path, templates=str(tmp_path / "alerts" / "template.fits"))
    bias, error, chi2 = agreement(result.lightcurves["sn"], BRIGHT)
    assert result.frames["used"].all() and abs(bias) < 2 * np.hypot(error, 0.05) and chi2 < 2


def test_init_takes_every_object_from_the_packets_and_one_run_measures_them(tmp_path):
    first = replace(BRIGHT, fluxes=(3000, 6000, 4000))
    other = replace(first, fluxes=(5000, 2000, 1000), name="ZTF20aaaaaab", ra=packets.RA + 0.005)
    renamed = replace(first, name="ZTF21aaaaaaa")
    alerts = [*packets.ztf_packets(first), *packets.ztf_packets(other, seed=2), *packets.ztf_packets(renamed)]
    packets.write(tmp_path / "alerts" / "all.avro", alerts)
    (tmp_path / "alerts" / "lost.avro").write_text("<html>Not found</html>")
    said = write_starter([tmp_path / "alerts"], Request(), config := tmp_path / "config.yaml")
    assert yaml.safe_load(config.read_text())["images"] == "alerts/*.avro"
    assert not any("instrumental" in line or "host alone" in line for line in said)
    curves = scenephot.run(config, report=False).lightcurves
    assert list(curves) == [first.name, other.name]
    for scene in (first, other):
        bias, _, chi2 = agreement(curves[scene.name], scene)
        assert abs(bias) < 0.2 and chi2 < 4


def test_a_solver_that_cannot_fit_a_psf_says_so(tmp_path):
    with pytest.raises(scenephot.InputError, match="solver"):
        measured(tmp_path, packets.ztf_packets(replace(BRIGHT, fluxes=(3000, 6000))), solver="rsp")

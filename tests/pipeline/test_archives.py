"""Runs whose catalog and templates come from a service, and what each of its failures leads to."""

import io
import json
from functools import partial

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import scenephot
from command import scenephot as command
from fields import agreement, config_of, editing, image, make, run
from scenephot import testing
from scenephot._inputs.archives.client import Client
from scenephot._inputs.archives.transport import send
from scenephot._testing.simulator import Camera
from scenephot.plugin import SkyRegion, Unusable
from scenephot_plugins.templates import LegacySurvey, PanStarrsStacks
from services import SILENCE, Trickle, selected, votable

ERROR = '<INFO name="QUERY_STATUS" value="ERROR">no such table</INFO>'
ONE_STAR = {"ra": [1.0], "dec": [2.0]}


def stars_of(truth):
    return Table.read(truth.config.parent / "stars.csv")


def cone_search(service):
    return f"calibration.catalog={{name: cone_search, url: '{service.url}/scs?CAT=x'}}"


def test_a_cone_search_gives_the_files_numbers_and_a_rerun_is_offline(field, measured, service):
    stars = stars_of(field)
    stars.rename_columns(["ra", "dec"], ["alpha", "delta"])
    stars["alpha"].meta["ucd"], stars["delta"].meta["ucd"] = "pos.eq.ra;meta.main", "pos.eq.dec;meta.main"
    service.answer = lambda path, asked: votable(stars)
    first = run(field, cone_search(service))
    np.testing.assert_allclose(first.lightcurves["sn"]["flux"], measured[1].lightcurves["sn"]["flux"], 1e-9)
    ((_, asked),) = service.asked
    apart = np.hypot(stars["alpha"] - float(asked["RA"]), stars["delta"] - float(asked["DEC"]))
    assert apart.max() < float(asked["SR"]) < 0.04 and asked["CAT"] == "x"
    (saved,) = first.output.glob("archive/*/query.json")
    record = json.loads(saved.read_text())
    assert record["queries"][0]["parameters"]["SR"] == asked["SR"] and record["date"][:2] == "20"
    assert (saved.parent / record["queries"][0]["reply"]).read_bytes() == votable(stars)

    again = scenephot.run(first.summary["config"], report=False)
    assert np.array_equal(again.lightcurves["sn"]["flux"], first.lightcurves["sn"]["flux"])
    image(field, 11).unlink()
    assert (
        command("check", field.config, "--set", cone_search(service), "--set", f"output={first.output}").code
        == 0
    )
    assert len(service.asked) == 1 and not first.summary["warnings"]


def test_a_transformed_band_is_on_vega_with_the_relations_scatter_in_its_error(field, measured, service):
    stars = stars_of(field)
    for number in range(12):
        with editing(field, number) as hdu:
            hdu.header["FILTER"] = "R"
    # Stars of one colour, for which R = r − 0.137.
    columns = {"raMean": stars["ra"], "decMean": stars["dec"]}
    kinds = {"Mag": stars["r"], "Err": stars["r_err"], "ect": np.ones(len(stars))}
    service.answer = lambda path, asked: votable(
        {
            name: np.array(columns[name] if name in columns else kinds[name[-3:]])
            for name in selected(asked["QUERY"])
        }
    )
    result = run(field, f"calibration={{catalog: {{name: ps1, url: '{service.url}'}}}}")
    found, plain = (r.summary["bands"][b]["calibration"] for r, b in ((result, "R"), (measured[1], "r")))
    assert found["zero_point"] == pytest.approx(plain["zero_point"] - 0.137, abs=0.003)
    assert found["zero_point_error"] == pytest.approx(0.015, abs=0.0005) and found["system"] == "vega"
    assert any("Tonry et al. 2012" in remark for remark in result.summary["remarks"])


@pytest.mark.parametrize(
    ("reply", "tries", "message"),
    [
        (SILENCE, 3, "asked 3 times, and it did not answer within 0.05 s"),
        ((503, b"<h1>Busy</h1>"), 3, 'HTTP status 503: "Busy"'),
        ((404, b""), 1, "asked once, and it answered with HTTP status 404"),
        (b"<html><style>p {}</style>Down &amp; out</html>", 3, 'in place of a VOTable it sent "Down & out"'),
        (b"", 3, "it sent an empty reply"),
        (votable(ONE_STAR, ERROR), 3, 'reported an error: "no such table"'),
        (votable(ONE_STAR)[:-60], 3, "damaged or cut short"),
    ],
    ids=["silence", "busy", "not found", "error page", "empty", "error status", "cut short"],
)
def test_each_failure_is_retried_if_it_may_pass_and_then_named(service, reply, tries, message):
    service.answer = lambda path, asked: reply
    archive = Client(partial(send, timeout=0.05 if reply is SILENCE else 10), retries=2)
    with pytest.raises(Unusable, match=message):
        archive.cone(service.url, SkyRegion(1, 2, 0.1))
    assert not archive.replies and (reply is SILENCE or len(service.asked) == tries)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"HTTP/1.0 200 OK\r\nServer: ", "did not answer within 0.3 s"),
        (b"HTTP/1.0 200 OK\r\n\r\n", "did not answer within 0.3 s"),
        (b"HTTP/1.0 200 OK\r\n\r\n" + bytes(2**14), "stalled: 16,384 bytes came in"),
    ],
    ids=["in its headers", "in its body", "after a good start"],
)
def test_a_reply_that_trickles_meets_a_deadline(service, start, message):
    service.answer = lambda path, asked: Trickle(start)
    with pytest.raises(Unusable, match=message):
        Client(partial(send, timeout=0.3), retries=0).cone(service.url, SkyRegion(1, 2, 0.1))


def test_only_status_500_means_that_the_legacy_surveys_lack_the_field(service):
    source, archive = LegacySurvey(url=service.url), Client(partial(send, timeout=10), retries=1)
    service.answer = lambda path, asked: (500, b"<h1>Server Error (500)</h1>")
    assert source.fetch(SkyRegion(1, 2, 0.1), ["r"], archive) == {} and len(service.asked) == 2
    assert "outside their footprint" in archive.warnings[0]
    service.answer = lambda path, asked: (503, b"")
    with pytest.raises(Unusable, match="503"):
        source.fetch(SkyRegion(1, 2, 0.1), ["r"], archive)


def test_a_band_without_stars_leaves_the_others_calibrated(field, measured, service):
    stars = stars_of(field)
    for number in range(0, 12, 2):
        with editing(field, number) as hdu:
            hdu.header["FILTER"] = "y"
    columns = {"raMean": stars["ra"], "decMean": stars["dec"], "yMeanPSFMag": np.full(len(stars), -999.0)}
    kinds = {"Mag": stars["r"], "Err": stars["r_err"], "ect": np.ones(len(stars))}
    service.answer = lambda path, asked: votable(
        {
            name: np.array(columns[name] if name in columns else kinds[name[-3:]])
            for name in selected(asked["QUERY"])
        }
    )
    result = run(field, f"calibration={{catalog: {{name: ps1, url: '{service.url}'}}}}")
    systems = {row["band"]: row["zpsys"] for row in result.lightcurves["sn"]}
    assert systems == {"r": "ab", "y": "instrumental"}
    assert any("band y" in warning for warning in result.summary["warnings"])


def test_a_retry_mends_a_passing_fault_and_a_cut_reply_is_used_with_a_warning(service):
    replies = [
        (500, b""),
        votable(ONE_STAR, '<INFO name="QUERY_STATUS" value="OVERFLOW"/>'),
        votable(ONE_STAR),
    ]
    service.answer = lambda path, asked: replies.pop(0)
    archive = Client(partial(send, timeout=10), retries=1)
    assert list(archive.cone(service.url, SkyRegion(1, 2, 0.1))["dec"]) == [2.0]
    assert len(archive.tap(service.url, "SELECT TOP 1 * FROM t", most_rows=1)) == 1
    assert ["cut at its limit of 1 rows" in warning for warning in archive.warnings] == [True, True]


def test_failing_to_fetch_keeps_the_reductions_and_saves_no_reply(field, service, tmp_path):
    words = "run", field.config, "--output", tmp_path / "out", "--no-report", "--set", cone_search(service)
    service.answer = lambda path, asked: votable(stars_of(field)[:0])
    done = command(*words)
    assert done.code == 1 and "'cone_search' failed: it lists no star within" in done.stderr
    service.answer = lambda path, asked: votable(stars_of(field))
    assert command(*words).code == 0
    assert scenephot.load(tmp_path / "out").summary["frames"]["from_cache"] == 12


def test_a_word_is_a_source_unless_it_is_a_file(field, measured):
    (field.config.parent / "stars.csv").rename(field.config.parent / "mine")
    assert command("check", field.config, "--set", "calibration.catalog=mine").code == 0
    done = command("check", field.config, "--set", "calibration.catalog=gaya")
    assert done.code == 2 and "calibration.catalog" in done.stderr and "gaia" in done.stderr


@pytest.fixture(scope="module")
def young(tmp_path_factory):
    """A field whose frames all show the source, and its template with a header as bare as a survey's."""
    truth = make(
        tmp_path_factory.mktemp("young"), nights_off=0, template=Camera("Archive", 0.25, (3, 3), 3.0)
    )
    data, header = fits.getdata(next(truth.config.parent.glob("templates/*")), header=True)
    for keyword in ("MJD-OBS", "EXPTIME", "FILTER", "TELESCOP", "INSTRUME"):
        del header[keyword]
    fits.writeto(content := io.BytesIO(), data, header)
    return truth, content.getvalue()


@pytest.mark.parametrize("source", [PanStarrsStacks, LegacySurvey])
def test_a_fetched_template_gives_the_host(young, service, source, tmp_path):
    truth, cutout = young
    listing = b"projcell ra filter type filename\n1 150 r warp /w.fits\n1 150 r stack /s.fits\n"
    service.answer = lambda path, asked: listing if "filenames" in path else cutout
    config = config_of(truth, templates={"name": source.name, "url": service.url}, output=str(tmp_path))
    result = scenephot.run(config, report=False)
    assert result.frames["used"].sum() == 9 and agreement(result, truth)[2] < 2.5
    path, asked = service.asked[-1]
    expected = {"ps1": ("/fitscut.cgi", "red", "/s.fits"), "legacy": ("/cutout.fits", "bands", "r")}[
        source.name
    ]
    assert (path, asked[expected[1]]) == expected[::2]
    assert float(asked["ra"]) == pytest.approx(truth.targets["sn"].ra, abs=1e-4)
    count = len(service.asked)
    assert scenephot.run_stage(config, "headers")["used"].sum() == 9 and len(service.asked) == count
    target = truth.targets["sn"]
    testing.check_template(
        source(url=service.url), [listing, cutout][-count:], SkyRegion(target.ra, target.dec, 0.03)
    )


def test_a_survey_without_the_field_warns_and_the_run_goes_on(field, service):
    fits.writeto(blank := io.BytesIO(), np.zeros((9, 9)))
    service.answer = lambda path, asked: blank.getvalue()
    result = run(field, f"templates={{name: legacy, url: '{service.url}'}}")
    assert result.summary["warnings"] == ["the template source 'legacy' has no image of sn in r"]

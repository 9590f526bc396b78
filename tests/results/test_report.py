"""What report.html and the figures draw."""

from html import unescape

import numpy as np
import pytest
from astropy.table import Table, vstack

import scenephot
from fields import config_of, image, make, run
from scenephot._pipeline import reporting
from scenephot._results.diagnostics.cameras import camera_offsets
from scenephot._results.report import points
from scenephot._results.report.curves import Tables, light_curve_charts, paper_chart
from scenephot._results.report.drawing import notebook_figure
from scenephot._stages.calibration.nightly import with_magnitudes


def test_a_run_with_one_frame_and_no_catalog_has_a_report(tmp_path):
    field = make(tmp_path, host_magnitude=None, peak_magnitude=18.5)
    config = config_of(field, images=str(image(field, 4)), calibration=None)
    result = scenephot.run(config)
    (point,) = scenephot.load(result.output).lightcurves["sn"]
    frame = field.frames[image(field, 4).name]
    planted = field.targets["sn"].flux[image(field, 4).name] * 10 ** (0.4 * (frame.zero_point - 30))
    assert point["flux"] == pytest.approx(planted, rel=0.03)
    assert "No night has two exposures" in (result.output / "report.html").read_text(encoding="utf-8")


def test_the_finder_has_north_up_and_east_left_on_turned_frames(tmp_path, monkeypatch):
    truth, seen = make(tmp_path, rotation=70.0, galaxies=0, nights_on=2), []
    monkeypatch.setattr(reporting, "run_report", lambda *given: seen.extend(given[4]) or "")
    scenephot.run(truth.config, output=tmp_path / "output")
    (finder,), target = seen, truth.targets["sn"]
    planted = 3600 * np.array([(star.ra - target.ra, star.dec - target.dec) for star in truth.stars])
    apart = np.linalg.norm(finder.stars[:, None] - finder.targets["sn"] - planted, axis=2)
    assert len(apart) > 20 and apart.min(axis=1).max() < 0.3
    east, north = np.r_[finder.stars, [finder.targets["sn"]]].T / finder.half_side
    rows, columns = (np.clip((1 + axis) / 2, 0, 0.999) * len(finder.image) for axis in (north, -east))
    assert (
        np.nanmedian(finder.image[rows.astype(int), columns.astype(int)])
        > 0.5
        > 3 * np.nanmedian(finder.image)
    )


def two_cameras(flux):
    """Three nights of A and then B, with errors of 1."""
    count = len(flux)
    columns = {"time": 60000 + np.repeat([0.3, 5.3, 9.3], 2), "flux": flux, "camera": ["A", "B"] * 3}
    columns |= {
        "fluxerr": np.ones(count),
        "fluxcov": np.eye(count),
        "zp": [25.0] * count,
        "flags": [0] * count,
    }
    return with_magnitudes(
        Table(columns | {"zpsys": ["ab"] * count, "band": ["r"] * count, "band_group": ["r"] * count}), 3.0
    )


def test_each_camera_has_its_marker_and_a_faint_point_is_a_limit():
    curve = two_cameras([1000.0, 990.0, 100.0, 99.0, 1.0, 10.0])
    (panel,) = light_curve_charts(Tables(curve, curve))[0].panels
    a, limits, b = panel.points
    assert panel.brighter_up and (a.label, b.label) == ("r, A", "r, B") and a.marker != b.marker
    np.testing.assert_allclose(a.y, [17.5, 20, np.nan])
    np.testing.assert_allclose(limits.y, [np.nan, np.nan, 25 - 2.5 * np.log10(3)])
    assert limits.style == "limit"


def test_the_offset_between_cameras_is_that_planted_on_their_shared_nights():
    curve = two_cameras([1000.0, 990.0, 100.0, 99.0, 1.0, -1.0])
    found = camera_offsets([curve], "r")
    (pair,) = found.figures["pairs"]
    assert (pair["camera"], pair["minus"], pair["nights"]) == ("B", "A", 2)
    expected = {"value": 2500 * np.log10(1 / 0.99), "error": 1085.7 * np.sqrt(2) / np.hypot(995, 99.5)}
    assert pair["offset_mmag"] == pytest.approx(expected, rel=1e-3)
    assert "B is 10.9 ± 1.5 mmag fainter than A" in found.words
    assert camera_offsets([curve[::2]], "r") is None


def test_a_blend_on_an_inferred_host_is_shown_together_and_explained(tmp_path):
    result = scenephot.run(make(tmp_path, blend=2, nights_off=0).config, output=tmp_path / "output")
    page, curve = (
        unescape((result.output / "report.html").read_text(encoding="utf-8")),
        result.nightly["sn_a"],
    )
    groups = page[page.index('<h2 id="groups"') : page.index('<h2 id="scenes"')]
    assert "sn_a, sn_b" in groups and "members' fluxes" in groups
    assert page.count('alt="host model"') == groups.count('alt="host model"') == 1
    common = curve.meta["bands"]["r"]["common_error"]
    assert f"off by one amount, ±{common:.2g} in r" in page[: page.index('<h2 id="finder"')]
    shade, dots, *_ = light_curve_charts(Tables(result.lightcurves["sn_a"], curve))[1].panels[0].points
    np.testing.assert_allclose(np.hypot(shade.error, dots.error), curve["fluxerr"])


@pytest.mark.parametrize(
    ("bands", "cameras"), [("r", 30), ("ugrizBV", 20), ("r", 4), ("abcdefghijklmnopqrstuvw", 1)]
)
def test_a_legend_stays_small_whatever_the_series(bands, cameras):
    curve = vstack([two_cameras(np.full(6, 100.0))] * 30)
    curve["band"] = curve["band_group"] = np.resize([band * len(bands) for band in bands], len(curve))
    curve["camera"] = np.resize(
        [f"A telescope with a very long name {n}" for n in range(cameras)], len(curve)
    )
    figure = notebook_figure(paper_chart(Tables(curve, curve)))
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    box = legend.get_window_extent().transformed(figure.transFigure.inverted())
    assert box.height < 0.07 and box.x1 < 1 and box.y0 >= figure.axes[0].get_position().y1
    labels = [text.get_text() for text in legend.get_texts()]
    assert len(set(labels)) == len(labels) >= min(len(bands), 2)


@pytest.mark.parametrize(("days", "drawn_at", "note"), [(2.0, 2.0, ""), (365.0, 0.72, "365 days earlier")])
def test_the_last_limit_before_the_first_detection_is_drawn(days, drawn_at, note):
    curve = two_cameras(np.full(6, 100.0))
    start = curve["time"][0]
    off = Table(
        {
            "time": start + np.array([-400, -days, 100]),
            "mag_limit": [21.0, 22.0, 23.0],
            "band_group": ["r"] * 3,
        }
    )
    limit = light_curve_charts(Tables(curve, curve, off))[0].panels[0].points[-1]
    assert (limit.style, list(limit.y), limit.note) == ("limit", [22.0], note)
    assert start - limit.x[0] == pytest.approx(drawn_at)


def test_a_full_page_says_how_many_points_can_be_picked(field, monkeypatch):
    monkeypatch.setattr(points, "MOST_BYTES", 1)
    page = (run(field, report=True).output / "report.html").read_text(encoding="utf-8")
    assert "only 1 of these 8 points can be picked" in page and page.count('"stamps":') == 1

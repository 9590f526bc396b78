"""report.html as a reader meets it, on a laptop and on a phone."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

import scenephot
from browser import LAPTOP, PHONE, chromium, opened
from fields import config_of, editing, image, make
from scenephot._results.report.drawing import PALETTE

NAME = '</script><script>alert(1)</script> $x^{$ & "ü"'
HIT = 6  # the frame whose supernova has a column of bad pixels through it
pytestmark = pytest.mark.xdist_group("browser")
both_widths = pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    from astropy.wcs import WCS

    truth = make(tmp_path_factory.mktemp("report"), peak_magnitude=19.5)
    image(truth, 3).with_name("sim<img src=x>.fits").write_text("not FITS")
    with editing(truth, HIT) as hdu:
        x, _ = WCS(hdu.header, fix=False).world_to_pixel_values(
            truth.targets["sn"].ra, truth.targets["sn"].dec
        )
        hdu.data[:, round(float(x))] = np.nan
    config = config_of(truth, bands={"r": {"sncosmo": "$r^{$"}}, injection={"fakes": 8, "method": "model"})
    config |= {"exclude": {"frames": ["sim0011.fits"]}, "photometry": {"measure_off": True}}
    config["targets"][0]["name"] = NAME
    return scenephot.inject(config)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, result, viewport):
    with opened(browser, result.output / "report.html", viewport) as page:
        yield page
        assert (
            page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
        )


def picked(page):
    return json.loads(page.locator(".point .frame").inner_text())


def decoded(locator):
    content = base64.b64decode(locator.get_attribute("src").partition(",")[2])
    return np.array(Image.open(io.BytesIO(content)).convert("RGB")).astype(int)


@both_widths
def test_it_opens_on_the_light_curve_and_shows_user_text_as_text(page, result, viewport):
    def each(css, expression):
        return page.eval_on_selector_all(css, f"all => all.map(one => {expression})")

    assert page.locator("h1").inner_text() == NAME
    sections = "curves finder nightly errors warnings fakes scenes frames stars effects diagnostics config"
    assert each("h2", "one.id") == sections.split()
    assert [alt.split()[0] for alt in each("img[src]", "one.alt")[:3]] == ["Magnitudes", "Fluxes", "Finder"]
    widths = each("img[src]", "one.naturalWidth")
    assert len(widths) > 20 and all(widths)
    assert all(each("a", "!!document.getElementById(one.hash.slice(1))"))
    magnitudes, fluxes = each(".pickable", "one.getBoundingClientRect().toJSON()")
    if viewport is LAPTOP:
        assert magnitudes["bottom"] == fluxes["bottom"] < viewport["height"]
    else:
        assert 300 < magnitudes["width"] == fluxes["width"] < viewport["width"]
    heading, *nights = each("#nightly + p + details tr", "[...one.cells].map(cell => cell.textContent)")
    shown = [float(row[heading.index("magnitude")].split()[0]) for row in nights]
    assert shown == pytest.approx(list(result.nightly[NAME]["mag"]), abs=0.006)
    unreadable, excluded = sorted(each("tr.aside", "one.textContent"), reverse=True)
    assert "sim<img src=x>.fits" in unreadable and "excluded by exclude.frames" in excluded


@both_widths
def test_a_click_on_a_drawn_point_picks_its_exposures_in_turn(page, result, viewport):
    """The point is found in the picture itself: the last night is the rightmost mark in the band's colour."""
    chart = page.locator(".pickable").first
    picture, box = decoded(chart.locator("img")), chart.bounding_box()
    rows, columns = np.nonzero(np.abs(picture - list(bytes.fromhex(PALETTE[1][1:]))).sum(axis=2) < 40)
    last = columns > columns.max() - 8
    x, y = np.array([columns[last].mean(), rows[last].mean()]) * box["width"] / picture.shape[1]
    names = [Path(name).name for name in result.lightcurves[NAME]["image"]]
    assert not page.locator(".point").is_visible()
    for name in (names[-2], names[-1], names[-2]):
        (chart.tap if viewport is PHONE else chart.click)(position={"x": x, "y": y})
        assert picked(page) == name
    ring, box = chart.locator(".ring").bounding_box(), chart.bounding_box()
    centre = [ring[axis] + ring["width"] / 2 - box[axis] for axis in "xy"]
    assert centre == pytest.approx([x, y], abs=2)


@both_widths
def test_the_keys_reach_every_point_and_show_its_own_stamps_and_flags(page, result, viewport):
    curve, scene = result.lightcurves[NAME], result.scene(NAME)["r"]
    for _ in range(page.locator("nav a").count() + 1):
        page.keyboard.press("Tab")
    for row, terms in zip(curve, result.errors[NAME], strict=True):
        page.keyboard.press("ArrowRight")
        facts = dict(
            zip(*(page.locator(f".point {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
        )
        assert picked(page) == Path(row["image"]).name and f"{row['time']:.4f}" in facts["frame"]
        assert float(facts["flux"].split()[0]) == pytest.approx(row["flux"], abs=0.1)
        assert facts["flags"].startswith("masked: Bad pixels") == (f"sim{HIT:04d}" in row["image"])
        shares = [int(share) for share in re.findall(r"\((\d+)%\)", facts["largest errors"])]
        largest = max(terms.colnames[3:], key=terms.__getitem__)
        assert facts["largest errors"].startswith(f"{largest.replace('_', ' ')} ±{terms[largest]:.2g}")
        assert shares == sorted(shares, reverse=True) and 80 < sum(shares) <= 101
        plane = list(scene["frames"]["image"]).index(row["image"])
        strip, side = decoded(page.locator(".point img"))[::-1], len(scene["data"][plane])
        fitted = scene["weight"][plane] > 0
        assert np.array_equal(np.any(strip[:, :side] != 170, axis=2), fitted)
        redness = strip[:, -side:, 0] - strip[:, -side:, 2]
        assert np.corrcoef(redness[fitted], scene["residual"][plane][fitted])[0, 1] > 0.8
    page.keyboard.press("Home")
    page.get_by_label("Later point").click()
    assert picked(page) == Path(curve["image"][1]).name
    page.get_by_label("Point", exact=True).select_option(
        label=page.locator("option", has_text="flagged").inner_text()
    )
    line = yaml.safe_load(page.locator(".point code").inner_text())
    assert line == {"exclude": {"frames": ["sim0011.fits", f"sim{HIT:04d}.fits"]}}


def test_the_figure_for_a_paper_is_as_wide_as_a_column(result):
    (pdf,), (png,) = result.output.glob("figures/*.pdf"), result.output.glob("figures/*.png")
    assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
    assert Image.open(png).size == (1050, 1200)

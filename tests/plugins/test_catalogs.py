"""Each survey's query and cuts, the transformations, and the choice among the surveys."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from scenephot import InputError, testing
from scenephot._inputs.archives.client import Client
from scenephot._inputs.archives.replies import read_votable
from scenephot._inputs.archives.transport import send
from scenephot.plugin import CatalogStars, SkyRegion, Unusable
from scenephot_plugins.catalogs import Apass, Auto, Gaia, PanStarrs, Refcat2, SkyMapper
from scenephot_plugins.catalogs.auto import SURVEYS, ranked
from scenephot_plugins.catalogs.transformations import FROM_PAN_STARRS, FROM_SLOAN
from services import selected, votable

RECORDED = Path(__file__).parents[3] / "shared" / "data" / "services"
REGION = SkyRegion(150.0, -10.0, 0.1)
# Of each survey: a good star, in the columns that do not hold 16.0; then what makes an object no star, and
# what spoils a star's r magnitude.
ROWS = {
    PanStarrs: (
        {"raMean": 150, "decMean": -10, "MagErr": 0.01, "QfPerfect": 1},
        [{"iMeanKronMag": 15.8}, {"iMeanPSFMag": -999, "rMeanKronMag": 15.8}],
        [{"rMeanPSFMag": 13.5}, {"rMeanPSFMag": -999}, {"rQfPerfect": 0.5}, {"rMeanPSFMagErr": 0.2}],
    ),
    Gaia: (
        {"ra": 150, "dec": -10, "pmra": 3, "pmdec": 4, "ref_epoch": 2016, "variable_flag": "CONSTANT",
         "_flag": 1, "flux_error": 0.01, "_flux": 1.0857362, "galaxy": 0, "c_star": 0},
        [{"phot_variable_flag": "VARIABLE"}, {"classprob_dsc_combmod_galaxy": 0.9}],
        [{"r_sdss_flag": 0}, {"c_star": 0.3}, {"r_sdss_mag": np.nan}, {"r_sdss_mag": 4.0}],
    ),
    Refcat2: (
        {"RA_ICRS": 150, "DE_ICRS": -10, "pmRA": 3, "pmDE": 4, "e_": 0.01, "dupvar": 2},
        [{"pmRA": 0, "pmDE": 0}, {"dupvar": 5}],
        [{"rmag": 8.0}],
    ),
    SkyMapper: (
        {"raj2000": 150, "dej2000": -10, "e_": 0.01, "flags": 0, "class_star": 0.98},
        [{"class_star": 0.1}],
        [{"r_flags": 4}, {"r_psf": 9.0}],
    ),
    Apass: ({"RAJ2000": 150, "DEJ2000": -10, "e_": 0.01}, [], [{"e_r'mag": 0}, {"r'mag": 9.0}]),
}  # fmt: skip


def reply_to(adql, survey):
    def value(name):
        good = ROWS[survey][0]
        return good.get(name, next((v for k, v in good.items() if name.endswith(k) or name[:2] == k), 16.0))

    rows = [{}, *ROWS[survey][1], *ROWS[survey][2]]
    return votable({name: [row.get(name, value(name)) for row in rows] for name in selected(adql)})


def fetch(source, bands, region=REGION):
    archive = Client(partial(send, timeout=10), retries=0)
    return source.fetch(region, bands, archive), archive.warnings


@pytest.mark.parametrize("survey", SURVEYS)
def test_a_survey_keeps_its_good_stars_only(survey, service):
    service.answer = lambda path, asked: reply_to(asked["QUERY"], survey)
    stars, _ = fetch(survey(url=service.url + "/tap"), ["r"])
    ((path, asked),) = service.asked
    assert (path, asked["REQUEST"], asked["LANG"], asked["MAXREC"]) == (
        "/tap/sync",
        "doQuery",
        "ADQL",
        "50000",
    )
    assert "CIRCLE('ICRS', 150.000000, -10.000000, 0.100000)) = 1" in asked["QUERY"]
    np.testing.assert_array_equal(stars.table["r"], [16] + [np.nan] * len(ROWS[survey][2]))
    assert stars.table["r_err"][0] == pytest.approx(0.01) and stars.systems["r"] == "ab"
    if epoch := {Gaia: 2016.0, Refcat2: 2015.5}.get(survey):
        assert tuple(stars.table["pmra", "pmdec", "epoch"][0]) == (3, 4, epoch)
    testing.check_catalog(survey(url=service.url), [reply_to(asked["QUERY"], survey)], REGION)


@pytest.mark.skipif(not RECORDED.is_dir(), reason="the recorded replies are not at hand")
def test_the_queries_ask_for_columns_that_the_real_services_have():
    listing = (RECORDED / "mast_ps1_columns.json").read_text()
    assert all(f'"{name}"' in listing for name in selected(PanStarrs().adql(REGION)))
    gaia, cut = read_votable((RECORDED / "gaia_tap_source.vot").read_bytes())
    asked = [word.strip(",")[2:] for word in Gaia().adql(REGION).split() if word.startswith("g.")]
    assert {name.rstrip("),") for name in asked} <= set(gaia.colnames) and not cut
    assert read_votable((RECORDED / "vizier_cone.xml").read_bytes())[0]["Name"][0] == "AFGL2591"
    with pytest.raises(Unusable, match="The database is not currently reachable"):
        read_votable((RECORDED / "vizier_down.xml").read_bytes())


def test_transformations_give_the_suns_colours():
    # Willmer 2018 gives the Sun's absolute magnitudes in each of these systems.
    johnson = {"B": 5.44, "V": 4.81, "R": 4.43, "I": 4.10}
    for relations, sun in ((FROM_PAN_STARRS, (5.03, 4.64, 4.52)), (FROM_SLOAN, (5.11, 4.65, 4.53))):
        magnitudes = {
            band: np.array([own, own + 2 * redder])
            for band, own, redder in zip("gri", sun, (2, 1, 0), strict=True)
        }
        for band, relation in relations.items():
            value, error = relation.apply(magnitudes, dict.fromkeys("gri", 0.01))
            assert value[0] == pytest.approx(johnson[band], abs=0.045) and np.isnan(value[1])
            steps = [relation.apply(magnitudes | {b: magnitudes[b] + 0.01}, magnitudes)[0][0] for b in "gri"]
            assert error[0] == pytest.approx(np.linalg.norm(steps - value[0]), rel=0.01)


@pytest.mark.parametrize(
    ("dec", "bands", "names"),
    [
        (20, "g r", "ps1 refcat2 gaia apass"),
        (-50, "g r", "refcat2 gaia skymapper apass"),
        (10, "u g", "gaia skymapper"),
        (20, "B V", "gaia ps1 refcat2 apass"),
        (-50, "u g", "gaia skymapper"),
        (20, "r J", "refcat2"),
    ],
)
def test_auto_picks_by_declination_and_band(dec, bands, names):
    assert [survey.name for survey in ranked(dec, bands.split())] == names.split()


def test_auto_falls_back_and_says_why(service):
    service.answer = lambda path, asked: (
        (503, b"down") if "ps1" in path else reply_to(asked["QUERY"], Refcat2)
    )
    auto = Auto(urls={survey.name: f"{service.url}/{survey.name}" for survey in SURVEYS})
    stars, (warning,) = fetch(auto, ["r"])
    assert "Refcat2" in stars.description and "declination -10.0° and measure r" in stars.description
    assert "ps1: 127.0.0.1" in warning and "status 503" in warning
    with pytest.raises(InputError, match=r"no built-in survey has Halpha here.*catalog: r"):
        fetch(auto, ["Halpha"])
    with pytest.raises(InputError, match="covers declinations -30° to"):
        fetch(PanStarrs(url=service.url), ["r"], SkyRegion(0, -60, 0.1))
    assert len(service.asked) == 2


def test_pan_starrs_is_asked_for_the_table_that_each_service_has():
    assert "FROM ps1_dr2.mean_object " in PanStarrs().adql(REGION) and PanStarrs().url.endswith("/ps1_dr2")
    assert "FROM dbo.MeanObjectView " in PanStarrs(url="https://example.org/ps1dr2").adql(REGION)


def test_gaias_y_gains_its_missing_offset(service):
    service.answer = lambda path, asked: reply_to(asked["QUERY"], Gaia)
    stars = fetch(Gaia(url=service.url), ["y"])[0].table
    # At 16 mag a star has 1.45e-29 W/m²/Hz, of which the offset is 0.71%.
    assert (stars["z"][0], stars["y"][0]) == pytest.approx((16, 16 - 0.0077), abs=1e-4)


def test_auto_looks_further_for_an_empty_band_and_keeps_the_best_that_it_finds(service):
    def without_u(southern, path, asked):
        stars = read_votable(reply_to(asked["QUERY"], Gaia))[0]
        stars["u_sdss_mag"] = np.nan
        return votable(stars) if "gaia" in path else southern(asked)

    auto = Auto(urls={survey.name: f"{service.url}/{survey.name}" for survey in SURVEYS})
    for southern, title in (
        (lambda asked: reply_to(asked["QUERY"], SkyMapper), "SkyMapper"),
        (lambda asked: (503, b""), "Gaia"),
    ):
        service.answer = partial(without_u, southern)
        stars, (warning,) = fetch(auto, ["u", "g"])
        assert title in stars.description and stars.table["g"][0] == 16
        assert "gaia: it has no good magnitude here in u" in warning


class Credulous(Apass):
    def fetch(self, region, bands, archive):
        return CatalogStars(None, "")


def test_the_conformance_check_catches_a_source_that_ignores_the_reply():
    with pytest.raises(AssertionError, match="takes an error page for an answer"):
        testing.check_catalog(Credulous())

"""Bands, cameras, templates and colours, as `check` and a run see them before any pixel is read."""

from pathlib import Path

import numpy as np
import pytest

from fits_files import IMAGE, TAN, USUAL, write
from scenephot._config.components import build_components
from scenephot._config.loader import load_config
from scenephot._conventions.bands import read_band_name
from scenephot._core.errors import InputError
from scenephot._pipeline.execution.workers import open_workers
from scenephot._pipeline.inputs import read_inputs

TARGET = {"name": "sn", "ra": 150.0, "dec": -30.0, "mjd_start": 60000.0, "mjd_end": 60100.0, "host": "none"}
SPELLINGS = {
    "r": ["r", "rp", "r'", "SDSS-R", "Sloan_r", "r.MP9601", "ZTF_r", "SDSS-RP-124", "r_SDSS 618_148", "R'"],
    "R": ["R", "Bessell R", "Johnson_R", "Cousins-R", "Rc", "R_c", "bessellr", "Harris r", "R-band"],
    "z": ["zs", "PS1-z", "zd DECam k1038", "z_G0304"],
    "Ks": ["Ks", "K_s", "2MASS-Ks"],
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def inputs_of(*cards, target=(), **config):
    for n, own in enumerate(cards):
        write(Path(f"in/{n}.fits"), cards={**USUAL, "MJD-OBS": 60000.123 + n, **own})
    config = load_config({"images": "in", "targets": [{**TARGET, **dict(target)}], **config})
    with open_workers(1) as workers:
        return read_inputs(config, build_components(config), workers)


def catalog(columns):
    values = ",".join(str(15 + n) for n in range(columns.count(",") + 1))
    Path("stars.csv").write_text(f"ra,dec,{columns}\n150,-30,{values}\n")
    return {"catalog": "stars.csv"}


def scale(arcsec):
    return {"CD1_1": -arcsec / 3600, "CD2_2": arcsec / 3600}


@pytest.mark.parametrize("band", SPELLINGS)
def test_spellings_of_one_band(band):
    assert {name: read_band_name(name).group for name in SPELLINGS[band]} == dict.fromkeys(
        SPELLINGS[band], band
    )


@pytest.mark.parametrize("name", ["RP", "Red", "G", "Astrodon R", "Sloan V", "r+i", "Halpha", "i2", "I_870"])
def test_other_names_stand_for_themselves(name):
    assert read_band_name(name).group == name


def test_every_spelling_is_valid_in_the_config():
    inputs = inputs_of(
        *({"FILTER": name} for name in ("rp", "SDSS-R", "R")),
        calibration=catalog("R,mine"),
        bands={"rp": {"catalog": "mine", "sncosmo": "sdssr"}},
        photometry={"position_bands": "SDSS-R"},
    )
    assert [(f.band, f.band_group, f.sncosmo_band) for f in inputs.frames] == [
        ("rp", "r", "sdssr"),
        ("SDSS-R", "r", None),
        ("R", "R", None),
    ]
    assert "r" in inputs.position_bands and "R" not in inputs.position_bands
    assert [inputs.catalog.magnitudes(band)[0][0] for band in "rR"] == [16, 15]
    assert "Band r holds the frames marked SDSS-R, rp." in inputs.remarks and not inputs.warnings


def test_an_ambiguous_name_is_not_guessed_but_can_be_stated():
    cards = {"FILTER": "r"}, {"FILTER": "RP"}, {"FILTER": "rp"}
    assert "'RP' is ambiguous" in inputs_of(*cards).warnings[0]
    with pytest.raises(InputError, match=r"ambiguous.*bands: \{RP: \{group: r\}\}"):
        inputs_of(*cards, calibration=catalog("r"))
    stated = inputs_of(*cards, bands={"RP": {"group": "r"}, "rp": {"group": "rp"}})
    assert [frame.band_group for frame in stated.frames] == ["r", "r", "rp"] and not stated.warnings


def test_spellings_with_catalog_columns_of_their_own_stay_apart():
    bands = {"rp": {"catalog": "a"}, "r'": {"catalog": "b"}}
    inputs = inputs_of({"FILTER": "rp"}, {"FILTER": "r'"}, calibration=catalog("a,b"), bands=bands)
    assert [inputs.catalog.magnitudes(frame.band_group)[0][0] for frame in inputs.frames] == [15, 16]


@pytest.mark.parametrize(
    ("band", "column", "settings", "system"),
    [
        ("V", "Vmag", {}, "vega"),
        ("Bessell B", "B", {}, "vega"),
        ("Ks", "Kmag", {}, "vega"),
        ("rp", "r", {}, "ab"),
        ("V", "V", {"system": "ab"}, "ab"),
        ("R", "rmag", {"column": "rmag"}, "ab"),
        ("clear", "Vmag", {"column": "Vmag"}, "vega"),
    ],
)
def test_the_system_follows_the_catalogs_band(band, column, settings, system):
    calibration = catalog(column) | {"system": settings.get("system", "auto")}
    inputs = inputs_of(
        {"FILTER": band}, calibration=calibration, bands={band: {"catalog": settings.get("column")}}
    )
    assert inputs.catalog.system(inputs.frames[0].band_group) == system
    assert any("Vega" in remark for remark in inputs.remarks) == (system == "vega")


def test_sdss_psf_magnitudes_win_over_model_magnitudes():
    Path("stars.csv").write_text("ra,dec,r,err_r,psfMag_r,psfMagErr_r\n150,-30,17.0,0.01,17.2,0.02\n")
    settings = {"calibration": {"catalog": "stars.csv"}}
    assert np.ravel(inputs_of({}, **settings).catalog.magnitudes("r")).tolist() == [17.2, 0.02]
    asked = inputs_of({}, **settings, bands={"r": {"catalog": "r"}})
    assert np.ravel(asked.catalog.magnitudes("r")).tolist() == [17.0, 0.01]


def test_cameras_are_told_apart_but_not_split_by_noise():
    one = {"TELESCOP": "1m", "INSTRUME": "cam"}
    cards = [one | scale(0.3849), one | scale(0.3851), one | {"CTYPE1": None}, one | scale(0.77)]
    cards += [{"INSTRUME": "other", "DETECTOR": name} for name in ("CCD8", "CCD14")]
    cards += [{"INSTRUME": "mosaic", "DETECTOR": f"S{n}", "CCDNUM": n} for n in (1, 2)]
    assert [frame.camera for frame in inputs_of(*cards).frames] == [
        *["1m cam 0.385arcsec"] * 3,
        *("1m cam 0.77arcsec", "other CCD8", "other CCD14", "mosaic", "mosaic"),
    ]


def test_the_image_table_names_the_camera():
    Path("list.csv").write_text("path,camera\nin/0.fits,A\nin/1.fits,A\nin/2.fits,\n")
    inputs = inputs_of(scale(0.3), scale(0.6), {"INSTRUME": "B"}, images="list.csv")
    assert [frame.camera for frame in inputs.frames] == ["A", "A", "B"]


def test_a_template_needs_no_time_weight_or_gain():
    write(Path("old/stack.fits"), cards={"FILTER": "SDSS-R", **TAN})
    write(Path("in/0.weight.fits"), np.ones_like(IMAGE), {})
    inputs = inputs_of({}, templates="old/*.fits", weights="{stem}.weight.fits", target={"host": "fit"})
    image, template = inputs.frames
    assert (template.template, template.time_known, template.weight) == (True, False, None)
    assert (template.band_group, template.mjd, inputs.fields[0].frames) == ("r", image.mjd, (0, 1))
    assert inputs.targets[0].is_on([image.mjd] * 2, [False, True]).tolist() == [True, False]
    assert not inputs.warnings and image.weight


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({}, "stack.fits is dated MJD 60000.12, inside the window of sn"),
        ({"CRVAL1": 151.0}, "stack.fits does not cover sn"),
        ({"FILTER": "g", "MJD-OBS": 55000.123}, "stack.fits is not used: no image is in its band, g"),
    ],
)
def test_a_doubtful_template_is_named(cards, words):
    write(Path("old/stack.fits"), cards={**USUAL, **cards})
    (warning,) = inputs_of({}, templates=["old/stack.fits"]).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("color", "expected"),
    [
        (None, [0, 0, 0]),
        ("Measured", [0, 0, 0]),
        (-0.3, [-0.3] * 3),
        ([[60020, 1.0], {"mjd": 60000, "color": 0.0}], [0, 0.5, 1]),
        ({"mjd": [60000, 60020], "color": [0, 1]}, [0, 0.5, 1]),
        ({"2023-02-25": 0, "60020": 1}, [0, 0.5, 1]),
        ("color.csv", [0, 0.5, 1]),
    ],
    ids=str,
)
def test_the_targets_color(color, expected):
    Path("color.csv").write_text("MJD,colour\n60000,0\n60005,\n60020,1.0\n")
    (target,) = inputs_of({}, target={"color": color}).targets
    assert target.color_at(np.array([59990, 60010, 60030])).tolist() == expected
    assert target.color_is_stated == any(expected)
    config = load_config({"images": "in", "targets": [TARGET | {"color": color}]})
    assert load_config(config).targets == config.targets


@pytest.mark.parametrize(
    ("color", "message"),
    [("blue", "measured"), (99, "less than 20"), ([[6e4, 0], [6e4, 1]], "two colours"), ("no.csv", "no.csv")],
)
def test_a_doubtful_color_is_refused(color, message):
    with pytest.raises(InputError, match=message):
        inputs_of({}, target={"color": color})

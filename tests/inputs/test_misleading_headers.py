"""Headers that mislead a plain reading give the right value, or a warning that names the cards."""

import numpy as np
import pytest
from astropy.time import Time

from fits_files import IMAGE, TAN, USUAL, frame, frames, header, write
from scenephot._inputs.conflicts import conflict_warnings
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._inputs.times import time_warnings, with_copied_times_mended

START, SECOND = 60000.25012, 1 / 86400


def iso(mjd):
    return Time(mjd, format="mjd").isot


@pytest.fixture
def read(tmp_path):
    return lambda cards, name="a.fits": frame(write(tmp_path / name, cards={"FILTER": "r", **TAN, **cards}))


@pytest.mark.parametrize(
    ("cards", "seconds"),
    [
        ({"EXPTIME": (60000.0, "[ms] integration")}, 30),
        ({"EXPTIME": (2.0, "exposure in minutes")}, 60),
        ({"EXPTIME": (60.0, "seconds (min 0.1)")}, 30),
        ({"EXPTIME": 120.0, "EXPSTART": START + 2400000.5, "EXPEND": START + 2400000.5 + 1 / 24}, 1800),
        ({"EXPTIME": 120.0, "DATE-END": iso(START + 1 / 24)}, 1800),
        ({"EXPTIME": 60.0, "NCOMBINE": 3, "MJD-END": START + 200 * SECOND}, 100),
        ({"EXPTIME": 60.0, "STACKCNT": 10, "LIVETIME": 600.0}, 300),
        ({"EXPTIME": 60000.0, "MJD-END": START + 60 * SECOND}, 30),
        ({"EXPTIME": 60.0, "MJD-END": START + 110 * SECOND}, 30),
        ({"EXPTIME": 60.0, "MJD-END": START - 300}, 30),
    ],
    ids=str,
)
def test_the_middle_of_an_exposure_or_a_stack(read, cards, seconds):
    assert (read({"DATE-OBS": iso(START), **cards}).mjd - START) / SECOND == pytest.approx(seconds, abs=0.01)


JD = START + 2400000.5


@pytest.mark.parametrize(
    "cards",
    [
        {"JD": JD + 150 * SECOND},
        {"JD": JD + 300 * SECOND},
        {"MJD": START + 150 * SECOND, "JD": JD + 150 * SECOND},
        {"MJD-OBS": START, "JD": JD + 150 * SECOND},
        {"MJD-OBS": START, "DATE-AVG": iso(START + 150 * SECOND)},
        {"MJD-OBS": START + 150 * SECOND, "DATE-AVG": iso(START + 150 * SECOND)},
        {"DATE-OBS": iso(START + 150 * SECOND), "DATE-BEG": iso(START)},
        {"JD": JD + 150 * SECOND, "DATE-OBS": iso(START)[:10], "UT": iso(START)[11:19]},
        {"MJD-OBS": round(START, 3)},
        {"MJD-OBS": round(START, 2)},
        {"MJD-OBS": round(START, 4), "DATE-OBS": iso(START)[:19].replace("T", " ")},
        {"MJD-AVG": round(START + 150 * SECOND, 3)},
        {"JD": round(JD + 150 * SECOND, 3)},
        {"DATE-OBS": iso(START)[:16], "EXPSTART": START},
    ],
    ids=str,
)
def test_cards_refine_and_explain_each_other(read, cards):
    info = read({"DATE-OBS": iso(START), "EXPTIME": 300.0, **cards})
    assert (info.mjd - START) / SECOND == pytest.approx(150, abs=0.5) and not info.conflicts


def test_a_finer_card_of_another_time_does_not_win(read):
    info = read({"MJD-OBS": 60000.251, "DATE-OBS": iso(START - 1 / 24)})
    assert info.mjd == 60000.251 and "DATE-OBS is -61 minutes" in info.conflicts[0]


@pytest.mark.parametrize("text", ["a long name, " * 12 + "x = 'y' & z", "'" * 90, "ends in &"])
def test_a_long_string_is_read_whole(read, text):
    cards = read({"MJD-OBS": START, "OBJECT": (text, "the field"), "GAIN": 2.0}).image.header
    assert (cards.get("OBJECT"), cards.comment("OBJECT"), cards.get("GAIN")) == (text, "the field", "2.0")


def test_cards_that_disagree_give_one_warning(read):
    local = [
        read({"MJD-OBS": START + n, "DATE-OBS": iso(START + n - 1 / 24 - n * SECOND * 90)}, f"{n}.fits")
        for n in range(3)
    ]
    (warning,) = conflict_warnings(local)
    assert warning.startswith("0.fits and 2 more: MJD-OBS is used for the time, but DATE-OBS is -60 minutes")


def test_a_time_copied_from_the_reference_frame_gives_way(read):
    copied = [
        read({"MJD-OBS": START, "DATE-OBS": iso(START + n), "EXPTIME": 20.0 * (n + 1)}, f"{n}.fits")
        for n in range(3)
    ]
    mended = with_copied_times_mended(copied)
    expected = [START + n + 10 * (n + 1) * SECOND for n in range(3)]
    assert [one.mjd for one in mended] == pytest.approx(expected, abs=0.01 * SECOND)
    assert not conflict_warnings(mended) and not time_warnings(mended)
    assert "DATE-OBS differs" in mended[1].notes[-1]


def test_times_that_cannot_all_be_true_are_named(read):
    same = [read({"MJD-OBS": START, "DATE-OBS": iso(START)}, f"{n}.fits") for n in range(3)]
    assert "3 frames share their time" in time_warnings(with_copied_times_mended(same))[0]
    assert not time_warnings([same[0], read({"MJD-OBS": START, "FILTER": "g"})])
    overlapping = [read({"MJD-OBS": START + 70 * n * SECOND, "EXPTIME": 6e4}, f"{n}.fits") for n in range(2)]
    assert "70 s apart, but their exposure time (EXPTIME) is 60000 s" in time_warnings(overlapping)[0]


@pytest.mark.parametrize(
    ("cards", "band"),
    [
        ({"FILTER": "NO_FILTER", "FILTER2": "g"}, "g"),
        ({"FILTER": "Open", "FILTER1": "clear", "FILTER2": "V"}, "V"),
        ({"FILTER": None, "FILTER1": "SDSS-R", "FILTER2": "Dummy"}, "SDSS-R"),
        ({"FILTER": None, "FILTER1": "ND1.5", "FILTER2": "B"}, "B"),
        ({"FILTER": None, "FILTER1": "R", "FILTER2": "polariser"}, "R+polariser"),
        ({"FILTER": None, "ALFLTNM": "Open", "FAFLTNM": "i_int 797_157"}, "i_int 797_157"),
        ({"FILTER": "clear", "FILTER2": "empty"}, "clear"),
        ({"FILTER": "rp", "FILTER1": "air", "FILTER2": "rp"}, "rp"),
    ],
    ids=str,
)
def test_the_filter_is_found_in_any_wheel(read, cards, band):
    info = read({"MJD-OBS": START, **cards})
    assert (info.band, info.conflicts) == (band, ())


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"FILTER2": "g"}, "FILTER = r, but FILTER2 = g"),
        ({"BAYERPAT": "RGGB"}, "Bayer mosaic"),
        ({"PC1_1": 1.0, "CDELT1": 1e-4, "CDELT2": 1e-4}, "a CD and a PC matrix that disagree"),
    ],
)
def test_conflicts_are_warned_of(read, cards, words):
    assert words in read({**USUAL, **cards}).conflicts[0]
    assert not read({**USUAL, "PC1_1": -1.0, "CDELT1": 1e-4, "CDELT2": 1e-4}).conflicts


def test_each_ccd_takes_its_section_of_a_head_file(tmp_path):
    path = write(tmp_path / "a.fits.fz", None, USUAL, [("A", IMAGE, {}), ("B", IMAGE, {})])
    sections = [header({**TAN, "CRVAL1": ra}).tostring("\n", padding=False) for ra in (10.0, 20.0)]
    (tmp_path / "a.head").write_text("\n".join(sections))
    assert [info.plate.centre[0] for info in frames(path)] == [10, 20]
    (tmp_path / "a.head").write_text(sections[0])
    first = frames(path)[0]
    assert first.plate.centre[0] == 150 and "holds 1 headers for 2 images" in first.conflicts[0]


@pytest.mark.parametrize(
    ("cards", "stored"),
    [
        ({}, 2),
        ({"UTYPE": "StdDevUncertainty"}, 2),
        ({"UTYPE": "VarianceUncertainty"}, 4),
        ({"UTYPE": "InverseVariance"}, 0.25),
        ({"BUNIT": "adu2"}, 4),
        ({"BUNIT": "1 / adu2"}, 0.25),
    ],
    ids=str,
)
def test_an_uncertainty_is_read_as_what_it_is(tmp_path, cards, stored):
    info = frame(write(tmp_path / "a.fits", extensions=[("UNCERT", np.full_like(IMAGE, stored), cards)]))
    assert (read_pixels(info).weight == 0.25).all()


@pytest.mark.parametrize(
    ("cards", "field", "value"),
    [
        ({"GAINEFF": 3.43}, "gain", 3.43),
        ({"SATURVAL": 55000}, "saturation", 55000),
        ({"SATURATN": 63438}, "saturation", 63438),
        ({"OBSGEO-X": 4.1e6, "OBSGEO-Y": 4.9e6, "OBSGEO-Z": 2.6e6}, "site", None),
        ({"OBSGEO-L": 12.0, "OBSGEO-B": 20.0, "OBSGEO-H": 5.4e5}, "site", None),
        ({"MAGZP": 26.2}, "zero_point", 26.2),
        ({"MAGZP": 0.0, "PHOTZP": 30.0}, "zero_point", 30.0),
        ({"ZPTMAG": 25.1, "BUNIT": "nJy"}, "zero_point", 31.4),
        ({"BUNIT": "nanomaggy"}, "zero_point", 22.5),
        ({"BUNIT": "uJy/pixel"}, "zero_point", 23.9),
        ({"BUNIT": "MJy/sr", "PIXAR_SR": 2.29e-14}, "zero_point", 28.0),
        ({"BUNIT": "MJy/sr"}, "zero_point", 22.691),
        ({"BUNIT": "ELECTRONS/S", "PHOTFLAM": 1.9276e-20, "PHOTPLAM": 15369.0}, "zero_point", 25.946),
        ({"BUNIT": "adu"}, "zero_point", None),
    ],
    ids=str,
)
def test_values_under_rarer_keywords(read, cards, field, value):
    assert getattr(read({**USUAL, **cards}), field) == (value and pytest.approx(value, abs=0.001))

"""Each instrument's keywords, masks and weights."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS

from fits_files import IMAGE, SHAPE, TAN, USUAL, frame, write
from scenephot._core.errors import PluginError, Unusable
from scenephot._inputs.fits.pixels import read_pixels
from scenephot_plugins.instruments import Generic

REAL = Path(__file__).parents[3] / "shared" / "data" / "headers"
ISO = "2019-02-02T07:12:08.6"
MOMENT = Time(ISO).mjd
MILLISECOND = 1e-3 / 86400


def row(*values, dtype="i4", fill=0):
    """An image that starts with these values."""
    image = np.full(SHAPE, fill, dtype)
    image[0, : len(values)] = values
    return image


@pytest.mark.parametrize(
    "cards",
    [
        {"MJD-OBS": MOMENT},
        {"MJD": str(MOMENT)},
        {"OBSMJD": MOMENT},
        {"JD": Time(ISO).jd},
        {"DATE-OBS": ISO},
        {"DATE-OBS": "2019-02-02T03:42:08.6-03:30"},
        {"DATE-OBS": "2019-02-02", "TIME-OBS": "07:12:08.6"},
        {"MJD-OBS": 58516.0, "JD": Time(ISO).jd},
        {"MJD-OBS": 0.0, "JD": 2458516.8, "DATE-OBS": ISO},
        {"MJD-OBS": Time(ISO).tai.mjd, "TIMESYS": "TAI"},
        {"DATE-OBS": Time(ISO).tt.isot, "TIMESYS": "TT"},
        {"DATE-OBS": "2019-02-02", "UT": 24 * (MOMENT % 1)},
        {"DATE-OBS": "2019-02-02T00:00:00", "UT": "07:12:08.6"},
        {"MJD-OBS": 58516, "UT": "07:12:08.6"},
        {"MJD-OBS": 58517.0, "DATE-OBS": "2019-02-02", "UT": "07:12:08.6", "JD": Time(ISO).jd},
        {"MJD-OBS": MOMENT, "MJD-END": MOMENT + 0.0025},
        {"MJD-OBS": (MOMENT + 0.001, "at mid-exposure")},
        {"MJD-OBS": MOMENT - 0.01, "MJD-AVG": MOMENT + 0.001},
    ],
    ids=" ".join,
)
def test_time_is_mid_exposure_utc(tmp_path, cards):
    info = frame(write(tmp_path / "a.fits", cards={**cards, "EXPTIME": 172.8, "FILTER": "r", **TAN}))
    assert info.mjd == pytest.approx(MOMENT + 0.001, abs=MILLISECOND)
    assert not info.notes


def test_assumptions_are_noted(tmp_path):
    info = frame(write(tmp_path / "a.fits", cards={"DATE-OBS": "2019-02-02", "GAIN": 0}))
    assert (info.mjd, info.band, info.gain, info.saturation, info.site) == (
        58516,
        "unknown",
        None,
        None,
        None,
    )
    for word in ("time of day", "exposure time", "filter", "WCS"):
        assert any(word in note for note in info.notes)
    (note,) = frame(write(tmp_path / "a.fits", cards={**USUAL, "DATE-OBS": ISO})).notes
    assert "DATE-OBS is -1483.82 days" in note


def test_generic_keywords_can_be_mapped(tmp_path):
    cards = {**USUAL, "T_STOP": MOMENT, "TEXP": 172.8, "WHEEL": "3", "CONAD": 2.5, "FULL": 5e4}
    keywords = {"time": "T_STOP", "exposure": ["NONE", "TEXP"], "band": "WHEEL", "gain": "conad"}
    options = {f"{name}_keywords": value for name, value in keywords.items()}
    instrument = Generic(**options, saturation_keywords="FULL", time_marks="end", filters={"3": "V"})
    info = frame(write(tmp_path / "a.fits", cards=cards), instrument)
    assert info.mjd == pytest.approx(MOMENT - 0.001, abs=MILLISECOND)
    assert (info.band, info.gain, info.saturation) == ("V", 2.5, 5e4)
    assert (info.sources["mjd"], info.sources["band"]) == ("T_STOP, TEXP", "WHEEL")


@pytest.mark.parametrize(("unit", "gain"), [("electron", 1), ("e-/s", 86.4), ("adu", None)])
def test_gain_from_the_unit(tmp_path, unit, gain):
    assert frame(write(tmp_path / "a.fits", cards={**USUAL, "BUNIT": unit})).gain == gain


@pytest.mark.parametrize(
    "cards",
    [
        {"LONGITUD": -70.8, "LATITUDE": -30.17},
        {"LONGITUD": ("+70:48:00", "[deg W]"), "LATITUDE": "-30:10:12"},
        {"SITELONG": "289 12 00", "SITELAT": "-30 10 12"},
        {"OBSGEO-X": 1815190.0, "OBSGEO-Y": -5213920.0, "OBSGEO-Z": -3187535.0},
    ],
)
def test_site_is_east_longitude(tmp_path, cards):
    hdu = fits.PrimaryHDU(IMAGE)
    hdu.header.update(USUAL | cards)
    hdu.writeto(tmp_path / "a.fits")
    assert frame(tmp_path / "a.fits").site == pytest.approx((-70.8, -30.17), abs=0.01)


def test_a_failing_plugin_is_named(tmp_path):
    class Broken(Generic):
        name = "broken"

        def gain(self, header):
            return 1 / 0

    with pytest.raises(PluginError, match=r"instrument plugin 'broken'.*ZeroDivisionError"):
        frame(write(tmp_path / "a.fits"), Broken())


@pytest.mark.parametrize(("section", "bad"), [("[3:58,1:39]", 2400 - 56 * 39 + 1), ("[33:2080,1:4612]", 1)])
def test_megacam(tmp_path, section, bad):
    cards = {**USUAL, "INSTRUME": "MegaPrime", "FILTER": "i.MP9702", "DATASEC": section}
    info = frame(write(tmp_path / "a.fits", row(9, 9, 9, 0, dtype="u2", fill=9), cards))
    assert (info.instrument, info.band, info.sncosmo_band) == ("megacam", "i2", "megacam6::i2")
    whole = read_pixels(info).bad
    assert whole.sum() == bad
    np.testing.assert_array_equal(read_pixels(info, np.s_[30:, 50:]).bad, whole[30:, 50:])


@pytest.mark.parametrize(
    ("version", "transient", "defect"), [("V4.8.2", 7, 3), ("V3.10", 7, 5), ("V3.1", 128, 7)]
)
def test_decam_keeps_the_supernova(tmp_path, version, transient, defect):
    cards = {**USUAL, "FILTER": "z DECam SDSS c0004 9260.0 1520.0", "PLVER": version}
    amplifiers = {"GAINA": 4.0, "GAINB": 4.2, "SATURATA": 4e4, "SATURATB": 3e4, "SATURATE": 4e4}
    image, weight, mask = (
        write(tmp_path / f"c4d_oo{kind}_z.fits", None, cards, [("N4", data, amplifiers)])
        for kind, data in zip(
            "iwd", (IMAGE, row(0, 0, 0, dtype="f4", fill=2), row(transient, defect)), strict=True
        )
    )
    info = frame(image, weight=weight, mask=mask)
    assert (info.band, info.sncosmo_band, info.gain, info.saturation) == ("z", "desz", 4.1, 3e4)
    pixels = read_pixels(info)
    assert list(pixels.bad[0, :4]) == [False, True, True, False]
    assert (pixels.weight[0, 0], pixels.data[0, 0]) == (2, IMAGE[0, 0])
    with pytest.raises(Unusable, match="no science image"):
        frame(weight)


def test_ztf(tmp_path):
    cards = {"INSTRUME": "ZTF/MOSAIC", "OBSMJD": MOMENT, "FILTERID": 1}
    mask = write(tmp_path / "ztf_mskimg.fits", row(*(1 << bit for bit in range(13)), dtype="i2"), {})
    info = frame(write(tmp_path / "ztf_sciimg.fits", cards=cards), mask=mask)
    assert (info.band, info.sncosmo_band, info.sources["mjd"]) == ("g", "ztfg", "OBSMJD")
    assert list(np.flatnonzero(~read_pixels(info).bad[0, :13])) == [1, 11]


@pytest.mark.parametrize("failed", [0, 4])
def test_lco(tmp_path, failed):
    cards = {**USUAL, "ORIGIN": "LCOGT", "FILTER": "gp", "WCSERR": failed, "SATURATE": 9e4, "MAXLIN": 8e4}
    hdus = [("SCI", IMAGE, cards), ("BPM", row(0, 1, dtype="u1"), {}), ("ERR", IMAGE * 0 + 2, {})]
    info = frame(write(tmp_path / "a.fits", None, {}, hdus))
    assert (info.band, info.saturation, info.plate is None) == ("g", 8e4, bool(failed))
    assert list(read_pixels(info).weight[0, :2]) == [0.25, 0]


def test_panstarrs_stack(tmp_path):
    def stored(linear):
        return (2.5 / np.log(10) * np.arcsinh((linear - 3.0) / (2 * 150.0))).astype("f4")

    cards = {"MJD-OBS": Time(ISO).tai.mjd, "FPA.FILTER": "y.00000", "BSOFTEN": 150.0, "BOFFSET": 3.0}
    variance = write(tmp_path / "v.fits", stored(IMAGE * 0 + 400), cards)
    mask = write(tmp_path / "m.fits", row(0x20, 0x1000, dtype="f4", fill=np.nan), {})
    info = frame(write(tmp_path / "a.fits", stored(IMAGE), cards), weight=variance, mask=mask)
    assert (info.band, info.sncosmo_band) == ("y", "ps1::y")
    assert info.mjd == pytest.approx(MOMENT, abs=MILLISECOND)
    pixels = read_pixels(info)
    assert list(np.flatnonzero(pixels.bad)) == [0]
    np.testing.assert_allclose(pixels.data[1:], IMAGE[1:], rtol=1e-5)
    np.testing.assert_allclose(pixels.weight[1:], 1 / 400, rtol=1e-5)


@pytest.mark.parametrize(
    ("cards", "band", "sncosmo"),
    [
        ({"INSTRUME": "LSSTCam", "FILTBAND": "r", "FILTER": "r_57"}, "r", "lsstr"),
        ({"INSTRUME": "Hyper Suprime-Cam", "FILTER": "HSC-I2"}, "i2", "hsc::i2"),
    ],
)
def test_rubin(tmp_path, cards, band, sncosmo):
    planes = {"MP_DETECTED": 0, "MP_DETECTED_NEGATIVE": 1, "MP_CR": 5, "MP_UNMASKEDNAN": 16}
    hdus = [("IMAGE", IMAGE, TAN), ("MASK", row(1, 2, 33, 1 << 16), planes), ("VARIANCE", IMAGE * 0 + 4, {})]
    times = {"MJD": 60000.123, "MJD-BEG": Time(ISO).tai.mjd, "TIMESYS": "TAI", "EXPTIME": 172.8}
    info = frame(write(tmp_path / "a.fits", None, cards | times, hdus))
    assert (info.band, info.sncosmo_band) == (band, sncosmo)
    assert info.mjd == pytest.approx(MOMENT + 0.001, abs=MILLISECOND)
    assert list(read_pixels(info).weight[0, :5]) == [0.25, 0.25, 0, 0, 0.25]


@pytest.mark.skipif(not REAL.is_dir(), reason="the real frames in ../shared/data/headers are absent")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("pattern", "instrument", "band", "night", "gain", "longitude"),
    [
        ("DES_r*", "decam", "r", 56604.24, 21.14, -70.8),
        ("PS1_r*", "panstarrs", "r", 56028.95, 1.10, -156.3),
        ("SN2019so*", "generic", "V", 58516.30, None, -70.8),
        ("c4d_17*ooi*", "decam", "r", 57895.04, 3.61, -70.8),
        ("c4d_14*ooi*", "decam", "r", 56959.19, 3.71, -70.8),
        ("cutout-1616687p*", "megacam", "r", 56391.39, 1.645, -155.5),
        ("cutout-1616690p*", "megacam", "r", 56391.40, 1.55, -155.5),
        ("ksb*ooi*", "noirlab", "r", 57873.25, 80.32, -111.6),
        ("lsc1m005*", "lco", "i", 57919.15, 1.0, -70.8),
    ],
)
def test_real_frames(pattern, instrument, band, night, gain, longitude):
    (path,) = REAL.glob(pattern)
    beside = {"weight": "_oow_", "mask": "_ood_"} if "_ooi_" in path.name else {}
    info = frame(path, **{key: REAL / path.name.replace("_ooi_", part) for key, part in beside.items()})
    assert (info.instrument, info.band) == (instrument, band)
    assert (info.mjd, info.gain) == pytest.approx((night, gain), abs=0.005)
    assert info.site[0] == pytest.approx(longitude, abs=0.06)
    with path.open("rb") as stream, fits.open(stream) as file:
        data, wcs = file[info.hdu].data, WCS(file[info.hdu].header)
    pixels = read_pixels(info)
    assert pixels.bad.mean() < 0.002
    np.testing.assert_allclose(pixels.data[~pixels.bad], data[~pixels.bad], rtol=1e-6)
    corners = np.array([[0.0, 0.0], info.shape[::-1]])
    np.testing.assert_allclose(info.plate.to_pixel(wcs.all_pix2world(corners, 0)), corners, atol=0.01)
    if beside:  # the sky's shot noise, by the gain, is most of the variance in the weight map
        assert np.median(pixels.data / info.gain * pixels.weight) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("cards", "chip", "period"),
    [
        (
            {"INSTRUME": "MegaPrime", "EXTNAME": "ccd10", "CCDNAME": "8351-11-4", "CRUNID": "13Am04"},
            "ccd10",
            "13Am04",
        ),
        ({"INSTRUME": "DECam", "DETPOS": "N4", "CCDNUM": 35}, "N4", ""),
        ({"INSTRUME": "ZTF/MOSAIC", "CCDID": 3, "RCID": 9}, "9", ""),
        ({"INSTRUME": "LSSTCam", "RAFTBAY": "R22", "CCDSLOT": "S11"}, "R22_S11", ""),
        ({"INSTRUME": "HSC", "DET-ID": 49}, "49", ""),
        ({}, "", ""),
    ],
)
def test_mosaics_name_their_chips(tmp_path, cards, chip, period):
    info = frame(write(tmp_path / "a.fits", cards=USUAL | cards))
    assert (info.chip.name, info.chip.flat_period) == (chip, period)


def test_mosaic3_is_not_decam(tmp_path):
    cards = {**USUAL, "INSTRUME": "Mosaic3", "FILTER": "zd DECam k1038", "PLVER": "V4.3", "GAIN": 1.9}
    info = frame(write(tmp_path / "a.fits", cards={**cards, "GAINNORM": 0.02}))
    assert (info.instrument, info.band_group, info.gain) == ("noirlab", "z", 86.4)


@pytest.mark.parametrize(("scamp", "valid"), [({"SCAMPFLG": 0}, True), ({"SCAMPFLG": 1}, False), ({}, False)])
def test_scamp_has_the_last_word_on_a_decam_wcs(tmp_path, scamp, valid):
    cards = {**USUAL, "INSTRUME": "DECam", "WCSCAL": "Failed", **scamp}
    assert bool(frame(write(tmp_path / "a.fits", cards=cards)).plate) == valid


@pytest.mark.parametrize("camera", ["LSSTCam", "DECam", "WFI"])
@pytest.mark.parametrize(
    "planes",
    [
        {"MP_BAD": 0, "MP_SAT": 1, "MP_CR": 2, "MP_DETECTED": 3, "MP_NO_DATA": 8},
        {f"MSKN{n:04}": name for n, name in enumerate(["BAD", "SATURATED", "COSMIC_RAY", "DETECTED"])}
        | {"MSKN0008": "NO_DATA"},
    ],
)
def test_named_mask_planes_apply_to_any_camera(tmp_path, camera, planes):
    hdus = [("IMAGE", IMAGE, TAN), ("MASK", row(1, 2, 4, 7, 8, 16, 256), planes)]
    info = frame(write(tmp_path / "a.fits", None, {**USUAL, "INSTRUME": camera}, hdus))
    assert list(np.flatnonzero(read_pixels(info).bad)) == [0, 1, 2, 3, 6]


def test_ultraspec_gives_the_middle_of_the_exposure(tmp_path):
    cards = {"INSTRUME": "ULTRASPEC", "MJDUTC": MOMENT, "EXPTIME": 30.0, "FILTERS": "r"}
    info = frame(write(tmp_path / "a.fits", cards=cards))
    assert (info.mjd, info.band) == (pytest.approx(MOMENT, abs=MILLISECOND), "r")


def test_sdss_is_timed_at_its_middle_row(tmp_path):
    cards = {"ORIGIN": "SDSS", "TAI": Time(ISO).tai.mjd * 86400, "EXPTIME": 53.9, "FILTER": "r"}
    info = frame(write(tmp_path / "a.fits", cards={**cards, "CAMCOL": 2, "NMGY": 0.005}))
    assert 86400 * (info.mjd - MOMENT) == pytest.approx(744.5 * 0.026322 - 53.9 / 2, abs=0.01)
    assert (info.gain, info.zero_point) == (pytest.approx(4.6 / 0.005), 22.5)

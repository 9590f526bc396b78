"""Hubble's, Webb's and Roman's files: made here, and the real ones with their independently worked values."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest

from fits_files import IMAGE, SHAPE, TAN, frame, frames, write
from scenephot._core.errors import Unusable
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._inputs.fits.wcs import read_plate
from scenephot._inputs.grid import Grid

REAL = Path(__file__).parents[3] / "shared" / "data" / "space"
HST = {"TELESCOP": "HST", "EXPSTART": 55000.1, "EXPEND": 55000.12, "EXPTIME": 500.0, "CCDGAIN": 2.5}
IR = HST | {"INSTRUME": "WFC3", "DETECTOR": "IR", "FILTER": "F125W", "BUNIT": "ELECTRONS/S"}
UVIS = IR | {"DETECTOR": "UVIS", "FILTER": "F606W", "BUNIT": "ELECTRONS"}
ACS = HST | {"INSTRUME": "ACS", "FILTER1": "CLEAR1L", "FILTER2": "F435W", "BUNIT": "ELECTRONS"}
WEBB = {"INSTRUME": "NIRCAM", "EXPMID": 55000.11, "EXPOSURE": "1", "XPOSURE": 500.0, "FILTER": "F150W2"}
ROMAN = {"TELESCOP": "Roman", "MJD-OBS": 55000.11 - 250 / 86400, "EXPTIME": 500.0, "FILTER": "J129"}
FLAGS = [1, 2, 4, 64, 4096, 8192]


def read(tmp_path, cards):
    quality = np.zeros(SHAPE, "i4")
    quality[0, : len(FLAGS)] = FLAGS
    return frame(write(tmp_path / "a.fits", None, cards, [("SCI", IMAGE, TAN), ("DQ", quality, {})]))


@pytest.mark.parametrize(
    ("cards", "band", "sncosmo", "gain", "bad"),
    [
        (IR, "F125W", "f125w", 500, [1, 2, 4, 4096]),
        (UVIS, "F606W", "uvf606w", 1, [1, 2, 4, 4096, 8192]),
        (ACS, "F435W", "f435w", 1, [1, 2, 4, 4096, 8192]),
        (WEBB | {"PUPIL": "F162M"}, "F162M", "f162m", None, [1]),
        (WEBB | {"PUPIL": "CLEAR", "FILTER": "F090W"}, "F090W", "f090w", None, [1]),
        (ROMAN | {"ZPTMAG": 2.5 * math.log10(500 * 37570)}, "J129", "f129", 1, [1]),
    ],
)
def test_each_camera(tmp_path, cards, band, sncosmo, gain, bad):
    info = read(tmp_path, cards)
    assert (info.band, info.sncosmo_band, info.gain, info.exptime) == (band, sncosmo, gain, 500)
    assert info.mjd == pytest.approx(55000.11, abs=1e-8) and info.site is None
    assert np.compress(read_pixels(info).bad[0, : len(FLAGS)], FLAGS).tolist() == bad


def test_romans_zero_point_gains_the_throughput_only_where_it_lacks_it(tmp_path):
    assert read(tmp_path, ROMAN | {"ZPTMAG": 18.1845}).zero_point == pytest.approx(18.1845 + 15.0396)
    assert read(tmp_path, ROMAN | {"ZPTMAG": 26.4}).zero_point == 26.4


@pytest.mark.parametrize("cards", [IR | {"FILTER": "G141"}, WEBB | {"PUPIL": "GRISMR"}])
def test_a_spectrum_is_set_aside(tmp_path, cards):
    with pytest.raises(Unusable, match="it is a spectrum"):
        read(tmp_path, cards)


def test_sncosmo_has_every_band_that_is_named():
    from sncosmo.bandpasses import _BANDPASSES

    from scenephot_plugins.instruments import ACS, WFC3, NIRCam

    known = {one["name"] for one in _BANDPASSES.get_loaders_metadata()}
    assert {name for camera in (ACS, WFC3, NIRCam) for name in camera.sncosmo_bands.values()} <= known


def expected():
    if not REAL.is_dir():
        return [pytest.param(None, marks=pytest.mark.skip(reason="the real files are not at hand"))]
    with (REAL / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if re.search(r"_(flt|flc|cal|only)\.fits", row["file"])]
    return [pytest.param(row, id=f"{row['file'][:6]}-{row['hdu']}-{row['quantity']}") for row in rows]


@pytest.mark.parametrize("row", expected())
def test_the_real_files(row):
    (info,) = [one for one in frames(REAL / row["file"]) if one.hdu == int(row["hdu"])]
    quantity, value = row["quantity"], row["value"]
    if place := re.fullmatch(r"(\w+)_at_x(\d+)_y(\d+)", quantity):
        return check_place(
            info, place[1], np.array([place.groups()[1:]], float), np.array(value.split(), float)
        )
    if quantity == "band":
        assert info.band == value
        return None
    found, tolerance = {
        "mjd": (info.mjd, 1e-7),
        "exposure_s": (info.exptime, 1e-6),
        "electrons_per_unit": (info.gain, 0.05 * float(value)),
        "zero_point_ab": (info.zero_point, 1e-4),
        "bad_pixels": (read_pixels(info).bad.sum(), 0),
    }[quantity]
    assert found == pytest.approx(float(value), abs=tolerance)
    return None


def check_place(info, quantity, point, value):
    """Most of the files are cut, so the WCS of a place beyond their pixels is read for the whole detector."""
    header, plate = info.image.header, info.plate
    if (point > min(info.shape)).any():
        shape = (1014, 1014) if header.get("DETECTOR") == "IR" else (2048, 4096)
        plate = read_plate(header, shape, (info.path, info.hdu))
    if quantity == "ra_dec":
        assert np.abs(plate.to_pixel(value[None]) - point).max() < 0.004
    elif quantity == "lookup_shift_px":
        assert np.linalg.norm(plate.lookup.at(point)) == pytest.approx(value[0], abs=0.004)
    elif plate is not info.plate:
        assert plate.pixel_area(point) / header.number("IDCSCALE") ** 2 == pytest.approx(value, abs=1e-4)
    elif isinstance(info.area, Grid):
        assert info.area.at(point) == pytest.approx(value, abs=1e-4)
    else:
        from astropy.io import fits

        x, y = point[0].astype(int)
        assert read_pixels(info).data[y, x] / fits.getdata(info.path)[y, x] == pytest.approx(
            value[0], abs=1e-4
        )

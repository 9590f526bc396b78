import csv
from dataclasses import replace

import numpy as np
import pytest
import sncosmo
from astropy.io import fits
from astropy.table import Table

from scenephot._stages.calibration.nightly import nightly_average, with_magnitudes
from scenephot.plugin import LightCurve, Unusable
from scenephot_plugins.exporters import Aastex, Csv, Fits, Snana


@pytest.fixture
def curve():
    covariance = np.diag([99.0, 99.0, 399.0]) + 1
    columns = {
        "time": [60000.1, 60000.2, 60001.1],
        "band": ["ztfg", "ztfg", "megacam6::r"],
        "flux": [1000.0, 1020.0, -5.0],
        "fluxerr": [10.0, 10.0, 20.0],
        "zp": [30.0, 30.0, 25.0],
        "zpsys": ["ab"] * 3,
        "fluxcov": covariance,
        "image": ["a.fits", "=1+1.fits", "été.fits"],
        "flags": [0, 2, 0],
    }
    exposures = with_magnitudes(Table(columns, meta={"zero_point_errors": {"g": 0.001}}), 3)
    nightly = nightly_average(exposures, covariance, 3)
    return LightCurve("SN 2024ab", 150.1, -2.2, 0.2, exposures, nightly, {"ztfg": "g", "megacam6::r": "r"})


def test_snana_text_reads_back_on_its_zero_point(curve, tmp_path):
    Snana(survey="SNLS", rows="exposures").write(curve, tmp_path / "sn.dat")
    meta, tables = sncosmo.read_snana_ascii(str(tmp_path / "sn.dat"), default_tablename="OBS")
    expected = {"SURVEY": "SNLS", "SNID": "SN_2024ab", "FILTERS": "gr", "RA": 150.1, "DEC": -2.2}
    assert meta.items() >= (expected | {"REDSHIFT_HELIO": 0.2, "ZP_FLUXCAL": 27.5, "NOBS": 3}).items()
    assert tables["OBS"]["BAND"].tolist() == ["g", "g", "r"]
    np.testing.assert_allclose(tables["OBS"]["FLUXCAL"], [100, 102, -50])
    np.testing.assert_allclose(tables["OBS"]["FLUXCALERR"], [1, 1, 200])
    assert tables["OBS"]["PHOTFLAG"].tolist() == [0, 2, 0] and "MWEBV" not in meta
    Snana().write(replace(curve, mwebv=0.031), tmp_path / "sn.dat")
    assert sncosmo.read_snana_ascii(str(tmp_path / "sn.dat"), default_tablename="OBS")[0]["MWEBV"] == 0.031


def test_snana_text_holds_no_nan(curve, tmp_path):
    curve.nightly["flux"][0] = np.nan
    Snana().write(curve, tmp_path / "sn.dat")
    text = (tmp_path / "sn.dat").read_text()
    assert "NOBS: 1\n" in text and text.count("\nOBS:") == 1 and text.endswith("END:\n")


def test_snana_explains_what_it_lacks(curve, tmp_path):
    path = tmp_path / "sn.dat"
    with pytest.raises(Unusable, match="add `redshift` to the target 'SN 2024ab'"):
        Snana().write(replace(curve, redshift=None), path)
    alike = replace(curve, short_bands={"ztfg": "i", "megacam6::r": "i2"})
    with pytest.raises(Unusable, match=r"i, i2.*`bands`"):
        Snana().write(alike, path)
    Snana(bands={"i2": "y"}).write(alike, path)
    assert "FILTERS: iy\n" in path.read_text()
    curve.nightly["zpsys"] = ["ab", "instrumental"]
    with pytest.raises(Unusable, match="band megacam6::r has no zero point"):
        Snana().write(curve, path)


@pytest.mark.parametrize(
    ("name", "written"),
    [(name, name) for name in ("2011fe", 'a, "b"', "SN é")]
    + [(name, "'" + name) for name in ("=A1", "+1", "-x", "@x", " =A1", "0123", "1e5", "2024-03")],
)
def test_csv_keeps_names_as_text_and_numbers_as_numbers(curve, tmp_path, name, written):
    Csv(rows="exposures").write(replace(curve, name=name), tmp_path / "sn.csv")
    with (tmp_path / "sn.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [written] * 3 and rows[1]["image"] == "'=1+1.fits"
    assert (rows[2]["flux"], rows[2]["mag"]) == ("-5.0", "") and "fluxcov" not in rows[0]


def test_fits_holds_both_tables_and_their_covariance(curve, tmp_path):
    Fits().write(replace(curve, name="SN α", redshift=None), tmp_path / "sn.fits")
    header = fits.getheader(tmp_path / "sn.fits")
    assert (header["OBJECT"], header["RA"]) == (r"SN \u03b1", 150.1) and "REDSHIFT" not in header
    for name, table in (("EXPOSURES", curve.exposures), ("NIGHTLY", curve.nightly)):
        read = fits.getdata(tmp_path / "sn.fits", name)
        for column in ("time", "band", "flux", "fluxcov", "mag_limit"):
            np.testing.assert_array_equal(np.array(read[column].tolist()), table[column])
    assert curve.exposures["image"][2] == "été.fits" and "EXTNAME" not in curve.exposures.meta


def test_the_spellings_of_one_band_share_a_character_in_snana(curve, tmp_path):
    curve.exposures["band"], curve.exposures["band_group"] = ["rp", "SDSS-R", "gp"], ["r", "r", "g"]
    Snana(rows="exposures").write(replace(curve, short_bands={}), tmp_path / "sn.dat")
    meta, tables = sncosmo.read_snana_ascii(str(tmp_path / "sn.dat"), default_tablename="OBS")
    assert meta["FILTERS"] == "rg" and tables["OBS"]["BAND"].tolist() == ["r", "r", "g"]


def test_aastex_reads_back_with_its_limits_and_escapes_names(curve, tmp_path):
    Aastex(rows="exposures").write(replace(curve, name="a_b & 5%"), tmp_path / "sn.tex")
    table, text = Table.read(tmp_path / "sn.tex", format="ascii.aastex"), (tmp_path / "sn.tex").read_text()
    assert list(table["MJD"]) == [60000.1, 60000.2, 60001.1]
    assert list(table["Magnitude"][::2]) == [r"$22.500 \pm 0.011$", "$>20.55$"]
    assert r"{Photometry of a\_b \& 5\%}" in text and r"Limits are $3\sigma$" in text


def test_aastex_names_a_band_as_a_reader_does(curve, tmp_path):
    curve.nightly["band"] = ["desi", "desr"]
    Aastex().write(replace(curve, short_bands={"desi": "i", "desr": "r"}), tmp_path / "sn.tex")
    assert list(Table.read(tmp_path / "sn.tex", format="ascii.aastex")["Band"]) == ["i", "r"]
    assert "desi" not in (tmp_path / "sn.tex").read_text()


@pytest.mark.parametrize(("ra", "dec", "speed"), [(167.942, -6.944, 369.82), (347.942, 6.944, -369.82)])
def test_snana_text_has_the_redshift_in_the_frame_of_the_cmb(curve, tmp_path, ra, dec, speed):
    """Toward the Sun's apex, and away from it."""
    Snana().write(replace(curve, ra=ra, dec=dec, redshift=0.002), tmp_path / "sn.dat")
    meta = sncosmo.read_snana_ascii(str(tmp_path / "sn.dat"), default_tablename="OBS")[0]
    assert meta["REDSHIFT_FINAL"] == pytest.approx(1.002 / (1 - speed / 299792.458) - 1, abs=1e-6)

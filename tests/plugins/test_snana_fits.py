"""The SNANA data set, as sncosmo reads it and as SNANA's reader expects it."""

from dataclasses import replace

import numpy as np
import pytest
import sncosmo
import yaml
from astropy.io import fits
from astropy.table import Table

from scenephot._stages.calibration.nightly import nightly_average
from scenephot.plugin import LightCurve, Unusable
from scenephot.testing import check_exporter
from scenephot_plugins.exporters import SnanaFits


def light_curve(name, bands, chips, **columns):
    each, covariance = np.ones(len(bands)), 100 * np.eye(len(bands))
    usual = {
        "time": 60000.5 + np.arange(len(bands)),
        "band": list(bands),
        "flux": 1000 * (1 + np.arange(len(bands))),
        "fluxerr": 10 * each,
        "zp": 30 * each,
        "zpsys": ["ab"] * len(bands),
        "fluxcov": covariance,
        "flags": np.arange(len(bands)),
        "chip": chips,
        "fwhm": 0.94193 * each,
        "pixel_scale": 0.2 * each,
        "sky_noise": 25 * each,
        "image_zp": 31.4 * each,
        "gain": 1.6 * each,
    }
    meta = {"bands": {band: {"host_surface_brightness": 50.0} for band in bands}}
    table = Table(usual | columns, meta=meta)
    return LightCurve(name, 150.1, 2.2, 0.2, table, nightly_average(table, covariance, 3), {})


def read(folder):
    return sncosmo.read_snana_fits(*(str(folder / f"DES_SCENEPHOT_{one}.FITS") for one in ("HEAD", "PHOT")))


def test_every_curve_reads_back_with_its_conditions(tmp_path):
    first = light_curve("SN a", "ggr", ["ccd07", "ccd12", "ccd07"], pixel_scale=[0.2, 0.2, 0.4])
    second = replace(light_curve("b", "ii", ["ccd00", "ccd00"]), redshift=None, mwebv=0.03)
    assert SnanaFits(survey="DES").write_all([first, second], tmp_path) == {}
    a, b = read(tmp_path)
    assert (a.meta["SNID"], a.meta["NOBS"], b.meta["NOBS"], b.meta["RA"]) == (b"SN_a", 3, 2, 150.1)
    assert list(a["BAND"]) == list("ggr") and list(b["MJD"]) == [60000.5, 60001.5]
    assert list(a["DETNUM"]) == list(a["CCDNUM"]) == [7, 12, 7] and list(a["PHOTFLAG"]) == [0, 1, 2]
    expected = {"FLUXCAL": [100, 200, 300], "FLUXCALERR": 1, "ZEROPT": 31.4, "GAIN": 1.6, "TEXPOSE": -9}
    expected |= {"PSF_SIG1": 2, "SKY_SIG": [25, 25, 12.5]}  # on pixels of PIXSIZE
    for name, values in expected.items():
        np.testing.assert_allclose(a[name], values, rtol=1e-4)
    keys = "PIXSIZE", "HOSTGAL_SB_FLUXCAL_g", "HOSTGAL_SB_FLUXCAL_i", "REDSHIFT_HELIO", "MWEBV"
    assert [a.meta[key] for key in keys] == pytest.approx([0.2, 5, -9, 0.2, -9])
    assert [b.meta[key] for key in keys] == pytest.approx([0.2, -9, 5, -9, 0.03])
    assert b.meta["REDSHIFT_FINAL"] == -9 and 0.201 < a.meta["REDSHIFT_FINAL"] < 0.202


def test_the_files_have_what_snana_requires(tmp_path):
    SnanaFits(survey="DES").write_all([light_curve(name, "gr", ["N4", "S4"]) for name in "ab"], tmp_path)
    header = fits.getheader(tmp_path / (tmp_path / "DES_SCENEPHOT.LIST").read_text().strip())
    assert [header[key] for key in ("SURVEY", "FILTERS", "DATATYPE", "ZP_FLUXCAL")] == [
        "DES",
        "gr",
        "DATA",
        27.5,
    ]
    points = fits.getdata(tmp_path / header["PHOTFILE"])
    assert list(points["MJD"][2::3]) == [-777, -777] and list(points["DETNUM"][:2]) == [1, 2]
    assert set(map(str, points.columns.formats)) == {"1D", "1E", "1I", "1J", "1A", "4A"}
    notes = yaml.safe_load((tmp_path / "DES_SCENEPHOT.README").read_text())["DOCUMENTATION"]["NOTES"]
    assert "DETNUM 2 is the chip S4" in notes


def test_a_curve_that_snana_cannot_hold_is_left_out_with_the_reason(tmp_path):
    curves = [light_curve(name, "g", [""]) for name in ("a_b", "a b", 20 * "x")]
    curves.append(light_curve("raw", "g", [""], zpsys=["instrumental"]))
    reasons = SnanaFits(survey="DES").write_all(curves, tmp_path)
    assert "another target" in reasons["a b"] and "19 characters" in reasons[20 * "x"]
    assert "no zero point" in reasons["raw"]
    (only,) = read(tmp_path)
    assert only.meta["SNID"] == b"a_b" and list(only["DETNUM"]) == [-9]


def test_two_targets_bands_may_not_share_a_character(tmp_path):
    with pytest.raises(Unusable, match="distinct character"):
        SnanaFits().write_all([light_curve("a", ["i"], [""]), light_curve("b", ["i2"], [""])], tmp_path)


def test_it_conforms():
    check_exporter(SnanaFits())

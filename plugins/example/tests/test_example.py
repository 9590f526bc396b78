"""One conformance check a component, and a test of what the instrument is for."""

import io

import numpy as np
from astropy.io import fits
from astropy.table import Table

from scenephot import testing
from scenephot.plugin import Header, SkyRegion
from scenephot_example import Aperture, Gaussians, Illumination, KMTNet, Radial, Sdss, TwoMass, UnevenRows


def test_instrument(tmp_path):
    header = fits.Header({"TELESCOP": "KMTNet 1.6m #1", "DATE-OBS": "2015-09-22T06:10:06", "FILTER": "B"})
    fits.writeto(tmp_path / "frame.fits", np.ones((50, 50), np.int16), header)
    testing.check_instrument(KMTNet(), tmp_path / "frame.fits")

    header = Header(fits.getheader(tmp_path / "frame.fits").tostring())
    wrapped, sky = KMTNet().decode(np.array([-30000.0, -20.0]), header)
    assert wrapped >= KMTNet().saturation(header)
    assert sky == -20


def test_psf():
    testing.check_psf(Gaussians())


def test_transform():
    testing.check_transform(Radial())


def test_solver():
    testing.check_solver(Aperture())


def test_correction():
    testing.check_correction(Illumination())


def test_effect():
    testing.check_effect(UnevenRows(period=40))


def test_catalog_source():
    columns = {"RAJ2000": [10.01], "DEJ2000": [20.0]}
    for band in "JHK":
        columns |= {f"{band}mag": [13.0], f"e_{band}mag": [0.03]}
    Table(columns).write(reply := io.BytesIO(), format="votable")
    testing.check_catalog(TwoMass(), [reply.getvalue()], SkyRegion(10.0, 20.0, 0.1), band="J")


def test_template_source():
    wcs = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 10.0,
        "CRVAL2": 20.0,
        "CRPIX1": 5,
        "CRPIX2": 5,
    }
    fits.writeto(reply := io.BytesIO(), np.ones((9, 9)), fits.Header(wcs))
    testing.check_template(Sdss(), [reply.getvalue()], SkyRegion(10.0, 20.0, 0.03))

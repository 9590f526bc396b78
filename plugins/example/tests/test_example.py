"""One conformance check a component, and a test of what the instrument is for."""

import numpy as np
from astropy.io import fits

from scenephot import testing
from scenephot.plugin import Header
from scenephot_example import Aperture, Gaussians, Illumination, KMTNet, Radial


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

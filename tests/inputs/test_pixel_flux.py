"""A frame's pixels become flux as they are read: by their areas, and with the noise that the file states."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from fits_files import USUAL, frame, frames, header, write
from scenephot._inputs.fits.pixels import read_pixels

SHAPE = (200, 300)
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
DISTORTED = USUAL | SIP | {"A_2_0": 1e-4, "B_0_2": -2e-4}
HUBBLE = {"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": "IR", "BUNIT": "ELECTRONS/S", "IDCSCALE": 0.35}
HUBBLE |= {"EXPSTART": 60000.123}
Y, X = np.indices(SHAPE)
AREA = (1 + 2e-4 * (X - 29.5)) * (1 - 4e-4 * (Y - 19.5))  # the determinant of that distortion
WINDOW = slice(70, 101), slice(250, 290)


@pytest.mark.parametrize(
    ("cards", "factor"),
    [
        (HUBBLE, AREA * (0.36 / 0.35) ** 2),
        ({"BUNIT": "MJy/sr"}, AREA),
        ({"BUNIT": "nJy"}, 1.0),
        (HUBBLE | {"NDRIZIM": 4}, 1.0),
    ],
    ids=["hubble", "surface brightness", "flux", "drizzled"],
)
def test_a_surface_brightness_is_multiplied_by_the_pixels_area(tmp_path, cards, factor):
    even = np.full(SHAPE, 2, "f4")
    info = frame(write(tmp_path / "a.fits", even, DISTORTED | cards, [("ERR", even / 4, {})]))
    pixels = read_pixels(info)
    np.testing.assert_allclose(pixels.data, 2 * factor, rtol=2e-5)
    np.testing.assert_allclose(pixels.weight, (factor / 2) ** -2, rtol=4e-5)
    np.testing.assert_array_equal(read_pixels(info, WINDOW).data, pixels.data[WINDOW])
    assert any("single exposures" in note for note in info.notes) == ("NDRIZIM" in cards)


def test_a_stored_area_comes_before_the_wcs(tmp_path):
    area = np.random.default_rng(0).uniform(0.9, 1.1, SHAPE).astype("f4")
    path = write(tmp_path / "a.fits", np.ones(SHAPE), DISTORTED | {"BUNIT": "MJy/sr"}, [("AREA", area, {})])
    np.testing.assert_array_equal(read_pixels(frame(path)).data, area)


@pytest.mark.parametrize("with_poisson", [False, True])
def test_stated_noise_gives_the_gain_and_weights_that_ignore_sources(tmp_path, with_poisson):
    rng, gain = np.random.default_rng(0), 40.0
    light = 100 + sum(
        peak * np.exp(-((X - x) ** 2 + (Y - 85) ** 2) / 8) for x, peak in ((50, 90), (270, 9000))
    )
    read_noise = np.where(rng.random(SHAPE) < 0.1, 20.0, 8.0)
    electrons = rng.poisson(light) + rng.normal(0, read_noise)
    layers = [("ERR", np.sqrt(electrons + read_noise**2) / gain, {})]
    layers += [("VAR_POISSON", electrons / gain**2, {})] if with_poisson else []
    info = frame(write(tmp_path / "a.fits", electrons / gain, USUAL, layers))
    assert info.gain == pytest.approx(gain, rel=0.02) and info.sources["gain"] == f"HDU {len(layers)}"
    variance = gain**2 / read_pixels(info).weight
    faint = light < 200
    np.testing.assert_allclose(variance[faint], (100 + read_noise**2)[faint], rtol=0.03)
    assert variance[85, 270] == pytest.approx(164, rel=0.03)
    np.testing.assert_allclose(gain**2 / read_pixels(info, WINDOW).weight, variance[WINDOW])


def test_the_sky_alone_gives_the_gain(tmp_path):
    rng = np.random.default_rng(0)
    read_noise = np.where(rng.random(SHAPE) < 0.1, 12.0, 8.0)
    electrons = rng.poisson(100, SHAPE) + rng.normal(0, read_noise)
    layers = [("VAR", (electrons + read_noise**2) / 9, {})]
    assert frame(write(tmp_path / "a.fits", electrons / 3, USUAL, layers)).gain == pytest.approx(3, rel=0.1)


def test_a_variance_that_ignores_the_counts_is_left_alone(tmp_path):
    rng = np.random.default_rng(0)
    variance = np.where(X < 150, 1.0, 4.0)
    info = frame(write(tmp_path / "a.fits", rng.normal(0, variance**0.5), USUAL, [("VAR", variance, {})]))
    assert info.gain is None
    np.testing.assert_allclose(read_pixels(info).weight, 1 / variance)


def test_lookup_tables_are_applied_and_are_no_frames(tmp_path):
    rng, wcs = np.random.default_rng(0), WCS(header(DISTORTED), fix=False)
    for name in ("cpdis1", "cpdis2", "det2im1", "det2im2"):
        table = rng.normal(0, 0.05, (5, 6)).astype("f4")
        setattr(wcs, name, DistortionLookupTable(table, (1, 1), (1, 1), (64, 64)))
    hdus = wcs.to_fits(relax=True)
    hdus[0].data = np.zeros(SHAPE, "f4")
    hdus.writeto(tmp_path / "a.fits")
    (info,) = frames(tmp_path / "a.fits")
    points = rng.uniform(0, 1, (300, 2)) * [299, 199]
    sky = wcs.all_pix2world(points, 0)
    assert np.std(info.plate.to_pixel(sky) - points) < 0.003
    assert np.abs(info.plate.to_pixel(info.plate.to_sky(points)) - points).max() < 1e-5

    fits.PrimaryHDU(hdus[0].data, hdus[0].header).writeto(tmp_path / "cut.fits")
    cut = frame(tmp_path / "cut.fits")
    assert np.std(cut.plate.to_pixel(sky) - points) > 0.03 and "lookup tables" in cut.conflicts[0]

"""Frames whose headers mislead, or that are sharp, crowded or filled by a galaxy."""

import numpy as np
import pytest

from frames import FLUX, PLACES, SIZE, SKY, blobs, exposed, matched, reduced, reduction_of
from scenephot._core.pixels import Pixels

ROWS, COLUMNS = np.mgrid[:SIZE, :SIZE]


def flux_errors(found, true=FLUX):
    """Of the planted stars that were found, as shares of their fluxes."""
    index, distance = matched(found)
    return (found.stars.flux / true[index] - 1)[distance < 0.3]


def cut(found, data, x, y):
    pixels = Pixels(data.astype(np.float32), np.zeros(data.shape, bool), None)
    return found.cut(pixels, np.array([[x, y]]), 8, (0, 0))


@pytest.mark.parametrize(
    ("true", "stated", "subtracted"),
    [(1.5, 100.0, 0), (6.0, 2.0, 0), (1.0, 4.0, 0), (6.0, 2.0, SKY), (1.0, 4.0, SKY)],
    ids=["camera setting", "stack", "electrons", "stack without sky", "electrons without sky"],
)
def test_the_noise_gives_the_gain_where_the_header_is_wrong(true, stated, subtracted):
    found = reduction_of((exposed(blobs()) - subtracted) / true, stated)
    assert found.gain == pytest.approx(true, rel=0.15) and "gain" in " ".join(found.notes)


@pytest.mark.parametrize("offset", [0, -SKY, 2000], ids=["plain", "sky subtracted", "bias left in"])
def test_a_right_gain_is_kept(offset):
    found = reduction_of(exposed(blobs()) / 2 + offset / 2, 2.0)
    assert found.gain == 2 and not found.notes


@pytest.mark.parametrize("flat", [1.0, 1 + 0.1 * (COLUMNS / SIZE - 0.5)], ids=["raw", "flat-fielded"])
def test_flat_tops_give_the_saturation_level(flat):
    data = np.minimum(exposed(blobs()) * flat, 6000) / flat
    found = reduction_of(data, saturation=65000)
    assert found.cleaning.saturation == pytest.approx(5800, rel=0.06) and "flat-topped" in found.notes[0]
    assert len(flux_errors(found)) > 40 and np.abs(flux_errors(found)).max() < 0.04


def test_a_saturated_glow_costs_only_the_stars_under_it():
    glow = 2e5 * np.exp(-np.hypot(COLUMNS - 10, ROWS - 10) / 20)
    found = reduced(blobs() + glow, saturation=6e4)
    assert len(flux_errors(found)) >= 90 and np.std(flux_errors(found)) < 0.01
    assert found.cleaning.sky.typical_noise == pytest.approx(30, rel=0.03)


@pytest.mark.parametrize("fill", [0.0, SKY, -999.0])
def test_a_border_of_any_constant_is_no_data(fill):
    data = exposed(blobs())
    data[:, :150] = fill
    found = reduction_of(data)
    weight = cut(found, data, 150, 250).weight[0]
    assert not weight[:, :8].any() and weight[:, 10:] == pytest.approx(1 / SKY, rel=0.08)


def test_clipped_negatives_give_back_the_sky_and_its_noise():
    found = reduction_of(np.maximum(exposed(blobs()) - SKY, 0))
    assert np.median(found.cleaning.sky.level) == pytest.approx(0, abs=3)  # the clipped mean is 12
    assert abs(np.median(flux_errors(found))) < 0.01 and "clipped" in " ".join(found.notes)


def test_a_bayer_mosaic_is_brought_to_one_response():
    response = np.array([[0.6, 1.0], [1.0, 0.45]])
    found = reduction_of(exposed(blobs()) * np.tile(response, (SIZE // 2, SIZE // 2)))
    errors = flux_errors(found, FLUX * response.mean())
    assert len(errors) > 95 and np.abs(errors).max() < 0.04 and "Bayer" in " ".join(found.notes)


@pytest.mark.parametrize("fwhm", [1.2, 1.6])
def test_sharp_stars_are_kept_and_cosmic_rays_are_not(fwhm):
    data = exposed(blobs(flux=FLUX / 3, sigma=fwhm / 2.355))
    for number, (x, y) in enumerate(np.round(PLACES + 24).astype(int).clip(0, SIZE - 4)):
        data[y, x : x + 1 + number % 3] += 8000
    found = reduction_of(data)
    assert len(found.stars.flux) == len(flux_errors(found)) >= 98
    assert np.std(flux_errors(found, FLUX / 3)) < 0.012


def test_a_galaxy_that_fills_the_frame_is_neither_noise_nor_a_hindrance():
    galaxy = 4000 * np.exp(-np.hypot(COLUMNS - 260, (ROWS - 240) / 0.7) / 45)
    found = reduced(blobs() + galaxy)
    assert found.cleaning.sky.typical_noise == pytest.approx(30, rel=0.06)
    assert np.abs(found.cleaning.sky.level - SKY).max() < 30  # its wings are that bright; its centre is 4000
    assert len(flux_errors(found)) == len(PLACES) and np.std(flux_errors(found)) < 0.012


def test_a_twilight_gradient_is_sky():
    slope = 0.8 * (COLUMNS - SIZE / 2)
    found = reduced(blobs() + slope)
    assert found.cleaning.sky.level[:, [0, -1]].mean(axis=0) == pytest.approx([SKY - 200, SKY + 200], abs=5)
    assert not found.cleaning.sky.diffuse.any() and np.std(flux_errors(found)) < 0.01


def test_the_sky_and_the_stars_are_right_where_no_pixel_is_empty():
    rng = np.random.default_rng(3)
    crowd = blobs(rng.uniform(0, SIZE, (3200, 2)), np.geomspace(2e4, 2e3, 3200))
    found = reduced(blobs() + crowd)
    assert np.median(crowd) > 15 and np.median(found.cleaning.sky.level) == pytest.approx(SKY, abs=5)
    assert found.cleaning.sky.typical_noise == pytest.approx(30, rel=0.05)
    # Only ratios of fluxes matter, and a companion too close to resolve can only add to one.
    low, middle = np.quantile(flux_errors(found), [0.16, 0.5])
    assert len(flux_errors(found)) > 90 and middle - low < 0.012


def test_a_crowd_of_sharp_stars_is_not_taken_for_noise():
    places = np.random.default_rng(3).uniform(0, SIZE, (4500, 2))
    found = reduced(blobs(flux=FLUX / 3, sigma=0.65) + blobs(places, np.geomspace(5e4, 2e3, 4500), 0.65))
    assert found.crowded and found.gain == 1
    assert found.cleaning.sky.typical_noise == pytest.approx(30, rel=0.15)


def test_the_several_peaks_of_a_defocused_star_make_no_crowd():
    places = np.random.default_rng(0).uniform(20, 480, (70, 2))
    lobes = np.array([[3, 0], [-3, 0], [0, 3], [0, -3]])
    assert not reduced(sum(blobs(places + lobe, FLUX[:70] / 4, 1.7) for lobe in lobes)).crowded

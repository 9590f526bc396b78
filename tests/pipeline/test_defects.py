"""Series in which defects outnumber the stars, or lie on a target."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

from fields import editing, frame_row, image, make, run
from scenephot._cli.messages import show_result

FEW_STARS = {"stars": 4, "star_magnitudes": (18, 19.5), "moving_stars": 0, "variable_stars": 0, "galaxies": 0}


def add_hits(data, places):
    """Alike, and too wide to be dropped as single pixels."""
    for x, y in places:
        data[y : y + 2, x : x + 2] += [[5000, 2500], [2500, 1200]]


@pytest.mark.parametrize("on_detector", [True, False], ids=["hot pixels", "cosmic rays"])
def test_the_series_finds_the_stars_among_more_defects(tmp_path, on_detector):
    truth = make(tmp_path, nights_on=3, nights_off=1, peak_magnitude=19.5, **FEW_STARS)
    clean = run(truth).lightcurves["sn"]
    for number in range(8):
        with editing(truth, number) as hdu:
            add_hits(hdu.data, np.random.default_rng(0 if on_detector else number).integers(5, 295, (25, 2)))
    result = run(truth)
    assert result.frames["used"].all() and result.frames["fwhm"].min() > 3
    assert "do not recur on the sky" in frame_row(result, 3)["notes"]
    moved = np.abs((result.lightcurves["sn"]["flux"] - clean["flux"]) / clean["fluxerr"])
    assert np.median(moved) < 0.5 and moved.max() < 2  # some hits fall on a star or on the target


def test_stars_as_sharp_as_hot_pixels_are_kept_where_they_recur(tmp_path):
    truth = make(tmp_path, nights_on=2, nights_off=1, fwhm=(1.2, 1.4), **FEW_STARS | {"galaxies": 12})
    result = run(truth)
    assert result.frames["used"].all() and result.frames["fwhm"].max() < 1.8


def test_a_companion_that_is_told_apart_on_some_frames_makes_no_variable(tmp_path):
    truth = make(tmp_path, size=200, crowd=300, nights_on=8, nights_off=2, stars=16, variable_stars=2)
    stars = run(truth).stars
    called, planted = stars[stars["variable"]], [star for star in truth.stars if star.variability]
    assert len(called) == len(planted) == 2
    for star in planted:
        assert np.hypot(called["ra"] - star.ra, called["dec"] - star.dec).min() < 0.2 / 3600


def test_two_stars_that_disagree_are_both_kept_with_a_warning(tmp_path):
    result = run(make(tmp_path, **FEW_STARS | {"stars": 2, "variable_stars": 1}))
    assert not result.stars["variable"].any()
    assert any("cannot be told which of them varies" in warning for warning in result.warnings)


@pytest.mark.parametrize("wrong", [[2], range(6)], ids=["one frame", "the whole band"])
def test_a_psf_that_the_apertures_contradict_is_not_reported_as_good(tmp_path, wrong):
    truth = make(tmp_path, size=200, nights_on=2, nights_off=1, psf_files=True, **FEW_STARS)
    for number in wrong:
        with fits.open(tmp_path / "psfs" / image(truth, number).name, mode="update") as file:
            file[0].data = ndimage.gaussian_filter(file[0].data, 1.6 * file[0].header["OVERSAMP"])
    result = run(truth)
    curve, warned = result.lightcurves["sn"], any("not to be trusted" in one for one in result.warnings)
    if len(wrong) == 1:
        assert list(np.flatnonzero(~result.frames["used"])) == wrong and not warned
        assert "apertures" in frame_row(result, 2)["reason"]
    else:
        assert warned and np.min(curve["fluxerr"] / curve["flux"]) > 0.1


def test_the_terminal_opens_with_a_band_that_is_mostly_lost_and_counts_the_losses(tmp_path, capsys):
    truth = make(tmp_path, size=200, nights_on=4, nights_off=1, **FEW_STARS)
    on = [number for number in range(10) if truth.frames[image(truth, number).name].on]
    for number in on[:6]:
        with editing(truth, number) as hdu:
            hdu.data[:] = np.random.default_rng(number).normal(1000, 25, hdu.data.shape)
    with editing(truth, on[6]) as hdu:
        target = truth.targets["sn"]
        x, y = np.round(WCS(hdu.header, fix=False).world_to_pixel_values(target.ra, target.dec)).astype(int)
        hdu.data[y, x] = np.nan
    show_result(run(truth))
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Most of band r is lost, as only 4 of its 10 frames could be used")
    assert lines[1].startswith("sn: 2 points") and lines[1].endswith("1 flagged, 6 of its frames lost")

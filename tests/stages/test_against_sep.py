"""The sky and the detections, held against sep's on frames that are plain enough for both."""

import numpy as np
import pytest
import sep
from scipy.spatial import KDTree

from frames import PLACES, SIZE, blobs, exposed
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.mesh import on_pixels
from scenephot._stages.frame.preparation import prepare

THRESHOLD = 6.0
CLIPPED_RMS = 0.985  # of a unit Gaussian that is clipped at 3σ again and again, as sep does
ROWS, COLUMNS = np.mgrid[:SIZE, :SIZE]
INNER = np.s_[64:-64, 64:-64]  # past the outer boxes' centres, each extrapolates in its own way


def both(light):
    data = exposed(light).astype(np.float32)
    ours = prepare(Pixels(data, np.zeros(data.shape, bool), None), 1.0, 1e9, 125, THRESHOLD)
    return data, ours, sep.Background(data, mask=blobs() > 3, bw=125, bh=125, fw=1, fh=1)


@pytest.mark.parametrize("slope", [0.0, 0.04])
def test_the_sky_and_its_noise_are_seps(slope):
    data, ours, theirs = both(blobs() + slope * (COLUMNS + ROWS / 2))
    sky, steps = ours.cleaning.sky, np.arange(SIZE)
    gap = on_pixels(sky.level, steps, steps, data.shape) - theirs.back()
    assert np.abs(gap[INNER]).max() < 0.1 * theirs.globalrms
    assert sky.typical_noise == pytest.approx(theirs.globalrms / CLIPPED_RMS, rel=0.02)


def test_the_detections_are_seps_down_to_the_threshold():
    data, ours, sky = both(blobs(flux=np.geomspace(300, 6000, len(PLACES))))
    kernel = np.outer([1.0, 2, 1], [1, 2, 1])

    def by_sep(threshold):
        found = sep.extract(data - sky.back(), threshold, err=sky.rms(), minarea=1, filter_kernel=kernel)
        return np.c_[found["xcpeak"], found["ycpeak"]]

    certain, possible = by_sep(1.05 * THRESHOLD), by_sep(0.95 * THRESHOLD)
    assert 30 < len(certain) <= len(possible) < 70  # the threshold runs through the planted stars
    assert KDTree(ours.peaks).query(certain)[0].max() == 0
    assert KDTree(possible).query(ours.peaks)[0].max() < 3

"""Compressed frames are unpacked once in a run."""

import gzip
from collections import Counter

import numpy as np
import pytest
from astropy.io import fits

import scenephot
from fields import config_of, image, make
from scenephot._inputs.unpacked import through_copy
from scenephot._pipeline.execution import unpacking
from scenephot_plugins.readers.fits import Fits


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """Of its frames, one is plain, and the others are packed by gzip or in tiles."""
    truth = make(tmp_path_factory.mktemp("packed"), nights_on=2, nights_off=2, per_night=1, stars=12)
    for path in (image(truth, 1), image(truth, 2)):
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    data, header = fits.getdata(image(truth, 3), header=True, memmap=False)
    fits.CompImageHDU(data, header).writeto(image(truth, 3), overwrite=True)
    return truth


def counted_run(truth, output, monkeypatch):
    """The light curve, and how often each frame's file was read."""
    reads, pixels = Counter(), Fits.pixels

    def counting(self, path, *arguments):
        reads[path.name] += 1
        return pixels(self, path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Fits, "pixels", counting)
        result = scenephot.run(config_of(truth), output=output, report=False)
    return result.lightcurves["sn"], [reads[image(truth, number).name] for number in range(4)]


def test_each_is_unpacked_once_if_the_disk_has_room_and_the_fluxes_are_the_same(
    packed, tmp_path, monkeypatch
):
    once, reads = counted_run(packed, tmp_path / "roomy", monkeypatch)
    assert reads[0] > 1 and reads[1:] == [1, 1, 1]
    assert not list(tmp_path.rglob("*.npy"))
    monkeypatch.setattr(unpacking, "DISK_SHARE", 0.0)
    often, reads = counted_run(packed, tmp_path / "full", monkeypatch)
    assert min(reads) > 1
    assert np.array_equal(once["flux"], often["flux"]) and np.array_equal(once["fluxcov"], often["fluxcov"])


def test_a_copy_that_is_cut_short_or_cannot_be_written_changes_no_pixel(tmp_path):
    whole, window, copy = np.arange(400.0).reshape(20, 20), np.s_[15:, 3:9], tmp_path / "copy.npy"
    through_copy(copy, lambda: whole, window)
    copy.write_bytes(copy.read_bytes()[:300])
    for path in (copy, tmp_path / "gone" / "copy.npy"):
        assert np.array_equal(through_copy(path, lambda: whole, window), whole[window])

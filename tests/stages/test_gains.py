"""Frames of one camera share what they know of its gain."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from frames import FLUX, PLACES, SKY, blobs, exposed, reduction_of
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.gains import with_shared_gains


@pytest.fixture(scope="module")
def reductions():
    """With no sky or stated gain: the stars of one show that it is 4, and the other's are too faint."""
    return [
        reduction_of((exposed(light) - SKY) / 4, None)
        for light in (blobs(), blobs(PLACES[:4], FLUX[:4] / 20))
    ]


def shared(reductions, cameras):
    infos = [SimpleNamespace(camera=camera, template=False) for camera in cameras]
    return [
        one.reduction for one in with_shared_gains(dict(enumerate(map(Exposure, infos, reductions)))).values()
    ]


def test_an_assumed_gain_gives_way_to_the_cameras(reductions):
    _, same, other = shared([*reductions, reductions[1]], "aab")
    assert same.gain == same.surroundings.gain == pytest.approx(4, rel=0.15) and "camera" in " ".join(
        same.notes
    )
    assert other.gain == 1


def test_frames_in_different_units_share_nothing(reductions):
    rich, poor = reductions
    found = shared([rich, replace(rich, gain=40.0), poor], "aaa")
    assert [one.gain for one in found] == [rich.gain, 40, 1]

from dataclasses import replace

import numpy as np
import pytest

from scenephot._core.affine import affine
from scenephot._inputs.focal_plane import with_focal_planes
from scenephot._inputs.frame_info import Chip, FrameInfo
from scenephot._inputs.plate import Plate

SHAPE = (200, 100)
CORNERS = {"a": (-155, -100), "b": (-50, -100), "c": (55, -100)}  # so the plane is 310 pixels wide


def frame(name, corner, exposure, angle=0.0, **changes):
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.array([[-cos, sin], [sin, cos]]) / 3600
    required = dict.fromkeys(list(FrameInfo.__dataclass_fields__)[:19])
    own = {"label": f"{exposure}{name}", "shape": SHAPE, "mjd": 60000.0 + exposure, "band": "r"}
    plate = Plate(np.array([10 + exposure / 100, 60.0]), -np.array(corner, float), matrix)
    return replace(FrameInfo(**required | own), plate=plate, chip=Chip(name), **changes)


def middles(frames):
    return {one.chip.name: affine(one.chip.place, np.array([50, 100])) for one in with_focal_planes(frames)}


def test_chips_keep_their_places_at_any_pointing_and_angle():
    pairs = ["ab", "ab", "bc", "cb", "a"]  # a and c are never exposed together
    frames = [frame(name, CORNERS[name], i, angle=0.7 * i) for i, pair in enumerate(pairs) for name in pair]
    for name, middle in middles(frames).items():
        assert middle == pytest.approx(np.add(CORNERS[name], (50, 100)) / 155, abs=1e-6)
    assert {one.chip.names for one in with_focal_planes(frames)} == {("a", "b", "c")}


def test_one_wrong_header_does_not_move_a_chip():
    frames = [frame(name, CORNERS[name], i) for i in range(5) for name in "abc"]
    frames[2] = frame("c", (900, 40), 0)
    assert middles(frames)["c"] == pytest.approx([105 / 155, 0], abs=1e-6)


def test_a_lone_ccd_is_the_whole_focal_plane():
    (lone,) = with_focal_planes([frame("", (0, 0), 0)])
    assert affine(lone.chip.place, np.array([[0, 0], [100, 200]])) == pytest.approx(
        np.array([[-0.5, -1], [0.5, 1]])
    )


def test_a_file_of_successive_exposures_is_one_chip():
    series = with_focal_planes([frame(str(hdu), (0, 0), hdu) for hdu in range(3)])
    assert all(one.chip.names == ("",) and one.chip.place is not None for one in series)


def test_cutouts_have_no_place():
    rng = np.random.default_rng(0)
    together = [frame(name, rng.uniform(-900, 900, 2), i) for i in range(8) for name in "ab"]
    apart = [frame(name, CORNERS[name], i) for i, name in enumerate("abab")]
    assert all(one.chip.place is None for frames in (together, apart) for one in with_focal_planes(frames))


def test_the_instrument_may_state_the_places():
    stated = {"a": [[0, 0], [1, 0], [0, 1]], "b": [[0, 400], [1, 0], [0, -1]]}
    frames = [
        replace(frame(name, CORNERS[name], 0), chip=Chip(name, place=np.array(stated[name]))) for name in "ab"
    ]
    assert middles(frames)["b"] == pytest.approx([0, 0.5])


def test_chips_of_one_moment_are_one_exposure_but_unnamed_frames_are_not():
    assert frame("a", (0, 0), 0).exposure_key == frame("b", (0, 0), 0).exposure_key
    assert frame("a", (0, 0), 0).exposure_key != frame("a", (0, 0), 1).exposure_key
    assert frame("", (0, 0), 0).exposure_key != frame("", (0, 0), 0, label="other").exposure_key

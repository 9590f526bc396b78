"""Where each chip lies on its camera's focal plane, from the WCSs of the chips that were exposed together."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.affine import affine, fit_affine
from scenephot._core.numerics import Array
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import project

SAMPLED_EXPOSURES = 15  # for each chip; their median outvotes a few wrong headers
LARGEST_SPREAD = 0.1  # of a chip's size. Cutouts, which follow a target, move by more between exposures
OWN_PIXELS = np.eye(3, 2, -1)


def with_focal_planes(frames: Sequence[FrameInfo]) -> list[FrameInfo]:
    """The frames, with each one's `chip` completed from all the frames of its camera and band."""
    alike: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index, frame in enumerate(frames):
        alike[frame.camera, frame.band].append(index)
    frames = list(frames)
    for indices in alike.values():
        own = _without_false_chips([frames[index] for index in indices])
        names = tuple(sorted({frame.chip.name for frame in own}))
        periods = tuple(sorted({frame.chip.flat_period for frame in own}))
        for index, frame, place in zip(indices, own, _normalised(own, _places(own)), strict=True):
            chip = replace(frame.chip, place=place, names=names, flat_periods=periods)
            frames[index] = replace(frame, chip=chip)
    return frames


def _without_false_chips(frames: list[FrameInfo]) -> list[FrameInfo]:
    """A file may hold a series of exposures. Its HDUs then have a name and a time each, and are one chip."""
    names, exposures = {one.chip.name for one in frames}, {one.exposure_key for one in frames}
    if len({one.path for one in frames}) == 1 < len(frames) == len(names) == len(exposures):
        return [replace(frame, chip=replace(frame.chip, name="")) for frame in frames]
    return frames


def _places(frames: Sequence[FrameInfo]) -> list[Array | None]:
    """As the instrument states them or else, through the sky, in the pixels of the commonest chip."""
    if any(frame.chip.place is not None for frame in frames):
        return [frame.chip.place for frame in frames]
    exposures: dict[object, list[FrameInfo]] = defaultdict(list)
    for frame in frames:
        if frame.plate:
            exposures[frame.exposure_key].append(frame)
    names = Counter(frame.chip.name for frame in frames)
    placed = {names.most_common(1)[0][0]: OWN_PIXELS}
    while found := _beside(placed, list(exposures.values())):
        placed |= found
    # One chip among several says nothing of the focal plane.
    return [placed.get(frame.chip.name) if len(placed) > 1 or len(names) == 1 else None for frame in frames]


def _beside(placed: dict[str, Array], exposures: Sequence[Sequence[FrameInfo]]) -> dict[str, Array]:
    """The places of further chips, from the exposures that they share with one that is placed."""
    estimates: dict[str, list[Array]] = defaultdict(list)
    shapes = {}
    for exposure in exposures:
        base = next((frame for frame in exposure if frame.chip.name in placed), None)
        for frame in exposure:
            name = frame.chip.name
            if base and name not in placed and len(estimates[name]) < SAMPLED_EXPOSURES:
                estimates[name].append(_through_sky(frame, base, placed[base.chip.name]))
                shapes[name] = frame.shape
    places = {name: np.median(own, axis=0) for name, own in estimates.items()}
    return {
        name: place
        for name, place in places.items()
        if np.median(np.abs(estimates[name] - place)[:, 0], axis=0).max() < LARGEST_SPREAD * min(shapes[name])
    }


def _through_sky(frame: FrameInfo, base: FrameInfo, place: Array) -> Array:
    """A frame's place, from that of `base` in the same exposure. A chip's distortion holds only on it."""
    assert frame.plate and base.plate
    own, known = (
        np.nan_to_num(project(plate.to_sky(_corners(one)), base.plate.centre))
        for one, plate in ((frame, frame.plate), (base, base.plate))
    )
    from_sky = fit_affine(known, affine(place, _corners(base)))
    return fit_affine(_corners(frame), affine(from_sky, own))


def _normalised(frames: Sequence[FrameInfo], places: Sequence[Array | None]) -> list[Array | None]:
    """Centred, and scaled so that the longer side runs from −1 to 1."""
    corners = [
        affine(at, _corners(frame)) for frame, at in zip(frames, places, strict=True) if at is not None
    ]
    if not corners:
        return list(places)
    low, high = np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))
    middle, half = np.vstack([(low + high) / 2, np.zeros((2, 2))]), np.max(high - low) / 2
    return [None if place is None else (place - middle) / half for place in places]


def _corners(frame: FrameInfo) -> Array:
    return np.asarray(np.multiply([[0, 0], [1, 0], [0, 1], [1, 1]], frame.shape[::-1]))

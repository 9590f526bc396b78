"""Which frames and targets belong together: a patch of sky, about one CCD's worth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.alerts import is_about, without_repeats
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import project
from scenephot._inputs.target import Target

WCS_SLACK = 10.0  # arcseconds past its edge at which a frame may still hold a target
ONE_FIELD = 1.0  # degrees between targets that are taken to share frames, where no WCS says
SHARED = 0.7  # of a target's frames, that a field must have for the target to join it


@dataclass(frozen=True)
class Field:
    targets: tuple[Target, ...]
    frames: tuple[int, ...]  # indices; frames with no WCS are offered to every field


def find_fields(frames: Sequence[FrameInfo], targets: Sequence[Target]) -> list[Field]:
    """Group the targets that header WCSs place on much the same frames. Those on none are in no field."""
    radec = np.array([(target.ra, target.dec) for target in targets]).reshape(-1, 2)
    if not any(frame.plate for frame in frames):
        return _unsolved_fields(len(frames), targets, radec)
    beyond = np.full((len(targets), len(frames)), np.inf)  # arcseconds past the frame's edge
    for index, frame in enumerate(frames):
        if frame.alert:
            beyond[is_about(frame.alert, radec), index] = -np.inf
        elif frame.plate:
            pixel = frame.plate.to_pixel(radec)
            beyond[:, index] = np.maximum(-pixel, pixel - frame.shape[::-1]).max(axis=1) * frame.plate.scale
    # Targets are grouped without the slack, which would join the chips on either side of a gap.
    near = beyond < WCS_SLACK
    holds = np.where((beyond < 0).any(axis=1, keepdims=True), beyond < 0, near)
    groups: dict[int, list[int]] = {}
    for target in np.argsort(-holds.sum(axis=1), kind="stable").tolist():
        if holds[target].any():
            homes = (first for first in groups if holds[first, holds[target]].mean() >= SHARED)
            groups.setdefault(next(homes, target), []).append(target)
    unplaced = np.array([frame.plate is None for frame in frames])
    return [
        Field(
            tuple(targets[i] for i in sorted(group)),
            without_repeats(frames, np.flatnonzero(near[group].any(axis=0) | unplaced)),
        )
        for group in groups.values()
    ]


def _unsolved_fields(frames: int, targets: Sequence[Target], radec: Array) -> list[Field]:
    """Where no frame has a WCS, any may show any group of neighbouring targets."""
    groups: dict[int, list[Target]] = {}
    for index, target in enumerate(targets):
        distance = np.hypot(*project(radec, radec[index]).T)
        groups.setdefault(next((first for first in groups if distance[first] < ONE_FIELD), index), []).append(
            target
        )
    return [Field(tuple(group), tuple(range(frames))) for group in groups.values()]

"""Targets that are given in the pixels of a named frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.errors import InputError
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import Plate
from scenephot._inputs.target import Target

NO_SKY = Plate(np.array([180.0, 0.0]), np.zeros(2), np.diag([-1.0, 1.0]) / 3600)
"""Stands in for the WCS of the named frame where no frame has one. Its arcseconds are that frame's pixels."""


def with_pixels_placed(
    targets: Sequence[Target], frames: Sequence[FrameInfo], has_catalog: bool
) -> tuple[list[Target], list[FrameInfo]]:
    """Each such target gains an ra and dec from its frame's WCS or, if no frame has one, from `NO_SKY`."""
    named = {target.name: _named_frame(target, frames) for target in targets if target.pixel}
    if unsolved := [frame for frame in named.values() if not frame.plate]:
        first = unsolved[0]
        if has_catalog or len(named) < len(targets) or any(frame.plate for frame in frames):
            raise InputError(
                f"targets: {first.path.name} has no WCS, so its pixels cannot be related to the sky of the "
                "catalog, the other frames or the other targets; give ra and dec, or a frame that has one"
            )
        if any(frame is not first for frame in unsolved):
            raise InputError("targets: no frame has a WCS, so give all the targets on one and the same frame")
        frames = [replace(f, plate=NO_SKY if f is first else None, site=None, on_sky=False) for f in frames]

    def placed(target: Target) -> Target:
        if not target.pixel:
            return target
        plate = named[target.name].plate
        ra, dec = (plate or NO_SKY).to_sky(np.array([[target.pixel.x, target.pixel.y]]))[0].tolist()
        return replace(target, ra=ra, dec=dec, pixel=None if plate else target.pixel)

    return [placed(target) for target in targets], list(frames)


def _named_frame(target: Target, frames: Sequence[FrameInfo]) -> FrameInfo:
    """By its path, with [hdu] for a mosaic, or by its name alone."""
    assert target.pixel
    path, x, y = target.pixel.frame, target.pixel.x, target.pixel.y
    by_name = [frame for frame in frames if frame.label.endswith(path.name) or frame.path.name == path.name]
    by_name = [frame for frame in by_name if path.name.startswith(frame.path.name)]
    found = [frame for frame in by_name if frame.path.parent.resolve() == path.parent.resolve()] or by_name
    if not found:
        raise InputError(
            f"targets: the frame of {target.name}, {path}, is not among the images that were read"
        )
    if len(found) > 1:
        raise InputError(
            f"targets: {path.name} may mean {found[0].label} or {found[1].label}; write one of these"
        )
    rows, columns = found[0].shape
    if not (-0.5 <= x <= columns - 0.5 and -0.5 <= y <= rows - 0.5):
        raise InputError(
            f"targets: {target.name} is at x = {x:g}, y = {y:g}, outside the {columns} × {rows} pixels of "
            f"{path.name}"
        )
    return found[0]

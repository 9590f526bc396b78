"""Compressed frames are read several times in a run, so plain copies are kept among its scratch files."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenephot._inputs.frame_info import Layer
from scenephot._pipeline.execution.fingerprints import digest
from scenephot._results.analysis import Inputs

DISK_SHARE = 0.5  # of the free space; stamps and results need the rest
BYTES_PER_PIXEL = 4  # of most frames
LAYERS = ("image", "weight", "mask", "area")


def unpacked_once(inputs: Inputs, scratch: Path) -> Inputs:
    """With a place for each compressed array's copy. Any that find no room are unpacked at each read."""
    frames, room = list(inputs.frames), DISK_SHARE * shutil.disk_usage(scratch).free
    for index in inputs.needed:
        for name in LAYERS:
            layer = getattr(frames[index], name)
            if not (isinstance(layer, Layer) and layer.compressed):
                continue
            room -= BYTES_PER_PIXEL * math.prod(layer.axes[-2:])
            if room > 0:
                copy = scratch / f"unpacked-{digest(str(layer.path.absolute()), layer.hdu)}.npy"
                changes: dict[str, Any] = {name: replace(layer, copy=copy)}
                frames[index] = replace(frames[index], **changes)
    return replace(inputs, frames=frames)

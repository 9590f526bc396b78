"""One gain for a camera's frames, where their headers give none that can be used."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scenephot._stages.frame.gain import TAKEN_AS, Gain
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.series.exposure import Exposure

BY_CAMERA = "the median of its camera's frames"
LEAST_AGREEING = 0.75  # of the frames that show a gain; fewer, and the frames are in different units


def with_shared_gains(exposures: Mapping[int, Exposure]) -> dict[int, Exposure]:
    """A frame whose gain was assumed, or was measured on its few stars, takes its camera's if it allows that.

    Templates are stacks, whose gain is not that of one exposure, so they neither give nor take.
    """
    cameras, shared = defaultdict[str, dict[int, Gain]](dict), dict(exposures)
    for index, exposure in exposures.items():
        if not exposure.info.template:
            cameras[exposure.info.camera][index] = Gain(
                exposure.reduction.gain, exposure.reduction.gain_error
            )
    for gains in cameras.values():
        known = [gain for gain in gains.values() if np.isfinite(gain.error)]
        if len(gains) < 2 or not known:
            continue
        common = float(np.median([gain.value for gain in known]))
        if np.mean([gain.allows(common) for gain in known]) < LEAST_AGREEING:
            continue
        for index, gain in gains.items():
            if gain.error and gain.allows(common):
                shared[index] = replace(shared[index], reduction=_with_gain(shared[index].reduction, common))
    return shared


def with_gain_of(reduction: Reduction, earlier: Reduction) -> Reduction:
    """A frame that is reduced again keeps the gain that it was given, and the note on it."""
    return replace(_with_gain(reduction, earlier.gain), gain_error=earlier.gain_error, notes=earlier.notes)


def _with_gain(reduction: Reduction, gain: float) -> Reduction:
    notes = tuple(
        f"{note.partition(TAKEN_AS)[0]}{TAKEN_AS}{BY_CAMERA}." if TAKEN_AS in note else note
        for note in reduction.notes
    )
    return replace(reduction, gain=gain, surroundings=replace(reduction.surroundings, gain=gain), notes=notes)

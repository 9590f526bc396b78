"""What a run lost: the frames that gave a target no point, and the bands that lost most of theirs."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from scenephot._results.analysis import Analysis
from scenephot._results.reasons import main_reasons
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.positions import Measured

FAULTS = Flag.MASKED | Flag.OUTLIERS | Flag.SATURATED | Flag.POOR_FIT | Flag.NOT_CONVERGED
"""The flags that say that something went wrong on a frame. The others describe the target."""


def target_losses(analysis: Analysis, one: Measured) -> dict[str, int]:
    """How many of a target's points have one of the `FAULTS`, and how many frames in its window gave none.

    A frame counts if its WCS puts the target on it or, without a WCS, if it may belong to the target's field.
    """
    target, frames, measured, tried = one.target, analysis.inputs.frames, set[str](), set(analysis.set_aside)
    for band, curve in one.curves.items():
        labels = np.array([exposure.info.label for exposure in band.series.exposures])
        measured.update(labels[curve.frames])
        tried.update(labels[list(curve.left_out)])
    lost = [
        info
        for field in analysis.inputs.fields
        if target in field.targets
        for info in (frames[index] for index in field.frames)
        if info.label not in measured and target.is_on(np.array(info.mjd), info.template)
        if (info.holds(target.ra, target.dec) if info.plate else info.label in tried)
    ]
    flagged = sum(np.count_nonzero(curve.flags & FAULTS) for curve in one.curves.values())
    return {"flagged_points": int(flagged), "lost_frames": len(lost)}


def lost_bands(analysis: Analysis) -> Iterator[str]:
    """A warning for each band of which most frames were set aside."""
    inputs = analysis.inputs
    for field in inputs.fields:
        labels = defaultdict(list)
        for frame in (inputs.frames[index] for index in field.frames):
            labels[frame.band_group].append(frame.label)
        whose = f" for {field.targets[0].name}'s field" if len(inputs.fields) > 1 else ""
        for band, own in labels.items():
            lost = [analysis.set_aside[label] for label in own if label in analysis.set_aside]
            if len(lost) == len(own):
                yield (
                    f"band {band} is lost{whose}, as none of its {len(own)} frames could be used: "
                    f"{main_reasons(lost)}"
                )
            elif len(lost) > len(own) / 2:
                yield (
                    f"most of band {band} is lost{whose}, as only {len(own) - len(lost)} of its {len(own)} "
                    f"frames could be used: {main_reasons(lost)}"
                )

"""The headers' doubts about themselves, gathered so that each is said once."""

import re
from collections import defaultdict
from collections.abc import Sequence

from scenephot._core.errors import first_of
from scenephot._inputs.frame_info import FrameInfo


def conflict_warnings(frames: Sequence[FrameInfo]) -> list[str]:
    """A warning for each kind of conflict, in the words of the first frame that has it."""
    kinds: dict[str, list[tuple[FrameInfo, str]]] = defaultdict(list)
    for frame in frames:
        for conflict in frame.conflicts:
            kinds[re.sub(r"[-+][\d.]+ \w+", "", conflict)].append((frame, conflict))
    return [f"{first_of([frame.path.name for frame, _ in cases])}: {cases[0][1]}" for cases in kinds.values()]

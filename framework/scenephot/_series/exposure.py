"""A frame with its reduction."""

from dataclasses import dataclass

from scenephot._frame.reduction import Reduction
from scenephot._inputs.describe import FrameInfo


@dataclass(frozen=True, eq=False)
class Exposure:
    info: FrameInfo
    reduction: Reduction

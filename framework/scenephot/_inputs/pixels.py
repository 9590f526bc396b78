"""A frame's pixels."""

from dataclasses import dataclass

from scenephot._numerics import Array


@dataclass(frozen=True)
class Pixels:
    data: Array
    bad: Array
    weight: Array | None

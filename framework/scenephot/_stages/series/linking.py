"""The affine map between two frames, from their headers if their objects bear those out, or else from the
objects' pattern alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from scenephot._core.affine import affine, fit_affine, inverse_affine
from scenephot._core.numerics import Array
from scenephot._inputs.plate import Plate
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.matching import (
    VOTERS,
    coincide,
    match_pattern,
    nearest_pairs,
    refined_affine,
    vote_shift,
)

LEAST_SHARE = 0.2  # of the objects that two frames could share
MATCH_ROUNDS = 3  # of pairing and refitting; each reaches farther from where the seed was right
EDGE_SLACK = 20  # pixels past a frame's edge at which a first prediction may still be on it
MATCH_FWHMS, LEAST_MATCH_RADIUS = 0.5, 2.0  # pixels; covers an affine seed's error, and seldom two objects


@dataclass(frozen=True, eq=False)
class Chart:
    """One frame as a finding chart: its objects and its WCS, which is all that matching looks at."""

    label: str
    plate: Plate | None  # None if the header has none that can be trusted
    shape: tuple[int, int]
    objects: Array  # (n, 2) pixels, brightest first
    radius: float  # pixels within which an object matches

    @classmethod
    def of(cls, exposure: Exposure, trust_header: bool = True) -> "Chart":
        info, objects = exposure.info, exposure.reduction.objects.position
        return cls(
            info.label, info.plate if trust_header else None, info.shape, objects, match_radius(exposure)
        )

    @property
    def area(self) -> float:
        return float(np.prod(self.shape))

    def holds(self, points: Array) -> Array:
        """Which of the approximate positions (n, 2) may be on the frame."""
        inside: Array = np.all(
            (points > -EDGE_SLACK) & (points < np.add(self.shape[::-1], EDGE_SLACK)), axis=1
        )
        return inside


@dataclass(frozen=True)
class Link:
    """The map from one frame, the base, to another."""

    seed: Array  # (3, 2) affine, from the base's pixels to the other frame's
    by_header: bool  # False if it was found from the pattern of objects alone
    chance: (
        float  # that unrelated frames match as well, under some shift or, without headers, some similarity
    )


Linker = Callable[[Chart, Sequence[Chart]], list[Link | None]]
"""Gives `link` from one base to each of many frames."""


def link_each(base: Chart, others: Sequence[Chart]) -> list[Link | None]:
    return [link(base, other) for other in others]


def link(base: Chart, other: Chart) -> Link | None:
    """None if the two frames' objects do not match."""
    if (seed := by_header(base, other)) is not None:
        return Link(seed, by_header=True, chance=_chance(seed, base, other, free=1))
    seed = match_pattern(base.objects, other.objects, other.area, other.radius)
    seed = None if seed is None else _confirmed(seed, affine(seed, base.objects), base, other)
    return None if seed is None else Link(seed, by_header=False, chance=_chance(seed, base, other, free=2))


def _chance(seed: Array, base: Chart, other: Chart, free: int) -> float:
    """Of so many matches between unrelated frames, under any map that `free` pairs of objects fix."""
    predicted = affine(seed, base.objects)
    predicted, seen = predicted[other.holds(predicted)][:VOTERS], other.objects
    pairs, spare = len(predicted) * len(seen), len(nearest_pairs(predicted, seen, other.radius)[0]) - free
    expected = pairs * np.pi * other.radius**2 / other.area
    return min(float(pairs**free * pdtrc(spare - 1, expected)), 1.0) if spare > 0 else 1.0


def by_header(base: Chart, other: Chart) -> Array | None:
    """The map that the two WCSs give, moved onto the objects; None if no shift makes those match."""
    if not (base.plate and other.plate and len(base.objects) and len(other.objects)):
        return None
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]]) * base.shape[::-1]
    source = np.r_[corners, base.objects]
    predicted = other.plate.to_pixel(base.plate.to_sky(source))
    if not np.isfinite(predicted).all():
        return None
    seed, predicted = fit_affine(source, predicted), predicted[len(corners) :]
    # A wide frame's brightest objects may all lie outside a narrow one, so those inside it vote first.
    seen = other.objects[np.argsort(~base.holds(affine(inverse_affine(seed), other.objects)), kind="stable")]
    expected = predicted[other.holds(predicted)]
    shift = vote_shift(expected, seen, other.area, other.radius)
    if shift is None:
        shift = coincide(expected, seen, other.area)
    return None if shift is None else _confirmed(seed, predicted + shift, base, other)


def _confirmed(seed: Array, predicted: Array, base: Chart, other: Chart) -> Array | None:
    """The seed, refined on all matches, if a fair share of the brightest objects in the overlap match."""
    source, seen = base.objects, other.objects
    first = np.zeros(0, int)
    for _ in range(MATCH_ROUNDS):
        before, (first, second) = first, nearest_pairs(predicted, seen, other.radius)
        if not len(first):
            return None
        if np.array_equal(first, before):
            break
        seed = refined_affine(seed, source[first], seen[second])
        predicted = affine(seed, source)
    overlap = other.holds(predicted).sum(), base.holds(affine(inverse_affine(seed), seen)).sum()
    return seed if len(first) >= LEAST_SHARE * min(*overlap, VOTERS) else None


def match_radius(exposure: Exposure) -> float:
    return max(LEAST_MATCH_RADIUS, MATCH_FWHMS * exposure.reduction.fwhm)

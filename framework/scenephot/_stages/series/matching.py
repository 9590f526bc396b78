"""Pairing two lists of points, brightest first, when the map between them is approximate or unknown."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import pdtrc

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.numerics import Array
from scenephot._stages.series.triangles import likeliest, similarity_maps

CHANCE = 1e-4  # a match must be less likely than this to arise between unrelated fields
HEADER_CHANCE = 0.01  # the same, for a match that only confirms what both headers say
VOTERS = 100  # the brightest points of each list; more add only chance pairs
REACHES = (20, 200, np.inf)  # pixels by which a header is off: a plate solution's, a pointing's, and any
CORNERS = 40  # the brightest points make triangles: enough for lists that share a third of theirs
TRIANGLE = 3  # points, which any map that was made from them matches
FEWEST_TO_RESHAPE = 4  # among fewer, a host whose centre moves with its supernova would turn the frame
MATCH_ERROR, SCALE_ERROR = 0.3, 0.003  # pixels for a centroid; relative, for a seed's scale and angle


def nearest_pairs(first: Array, second: Array, radius: float) -> tuple[Array, Array]:
    """Indices in both lists of the points within `radius` of each other; none is paired twice."""
    finite = np.flatnonzero(np.isfinite(first).all(axis=1))
    distance, index = KDTree(second).query(first[finite], distance_upper_bound=radius)
    near = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
    once = np.sort(near[np.unique(index[near], return_index=True)[1]])
    return finite[once], index[once]


def vote_shift(predicted: Array, seen: Array, area: float, radius: float) -> Array | None:
    """The shift (2,) from `predicted` to `seen` that most pairs agree on, if chance cannot explain it.

    `area` is the area over which the points are spread. Small shifts are tried first, and need fewer votes.
    """
    dx, dy = ((seen[:VOTERS, axis, None] - predicted[:VOTERS, axis]).ravel() for axis in (0, 1))
    square, density = dx**2 + dy**2, len(dx) / area
    for reach in REACHES:
        within = np.flatnonzero(square < reach**2)
        near = np.column_stack([dx[within], dy[within]])
        if not len(near):
            continue
        votes = KDTree(near).query_ball_point(near, radius, return_length=True)
        trials = density * np.pi * (np.hypot(*near.T) + radius) ** 2
        chance = trials * np.where(votes > 1, pdtrc(np.maximum(votes - 2, 0), density * np.pi * radius**2), 1)
        best = np.lexsort([-votes, chance])[0]
        if chance[best] < CHANCE:
            shift: Array = np.median(near[np.hypot(*(near - near[best]).T) < radius], axis=0)
            return shift
    return None


def coincide(predicted: Array, seen: Array, area: float) -> Array | None:
    """The shift (2,) of a pair that is so bright and so near its predicted place as to bear a header out.

    A cutout has too few objects to vote, but its header is seldom wrong, so less proof is asked.
    """
    predicted, seen = predicted[:VOTERS], seen[:VOTERS]
    shifts, ranks = seen[:, None] - predicted, np.outer(*(np.arange(len(p)) + 1 for p in (seen, predicted)))
    if not ranks.size:
        return None
    chance = ranks * np.pi * (np.sum(shifts**2, axis=2) + MATCH_ERROR**2) / area * np.sum(1 / ranks)
    return shifts.reshape(-1, 2)[chance.argmin()] if chance.min() < HEADER_CHANCE else None


def match_pattern(source: Array, seen: Array, area: float, radius: float) -> Array | None:
    """The affine map from `source` to `seen`, at any angle, scale and parity, if chance cannot explain it."""
    if min(len(source), len(seen)) <= TRIANGLE:
        return None
    maps, brightest = similarity_maps(seen[:CORNERS], source[:CORNERS]), seen[:VOTERS]
    for back in likeliest(maps, seen, source, radius):
        predicted = affine(inverse_affine(back), source[:VOTERS])
        votes = len(nearest_pairs(predicted, brightest, radius)[0]) - TRIANGLE
        expected = len(predicted) * len(brightest) * np.pi * radius**2 / area
        if votes > 0 and len(maps) * pdtrc(votes - 1, expected) < CHANCE:
            return inverse_affine(back)
    return None


def refined_affine(seed: Array, source: Array, target: Array) -> Array:
    """An affine `seed` brought nearer to matched points. Where they are few, it keeps its shape."""
    centre = source.mean(axis=0)
    design = np.c_[np.ones(len(source)), source - centre]
    normal = design.T @ design + np.diag([0, 1, 1]) * (MATCH_ERROR / SCALE_ERROR) ** 2
    change = np.linalg.solve(normal, design.T @ (target - affine(seed, source)))
    if len(source) < FEWEST_TO_RESHAPE:
        change[1:] = 0
    change[0] -= centre @ change[1:]
    return np.add(seed, change)

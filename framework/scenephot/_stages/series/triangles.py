"""Maps between two lists of points at unknown scale, rotation and parity, from their similar triangles.

Matching one frame to another and solving a frame against a catalog both start here. Each then tests the
best maps in its own way.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from scenephot._core.numerics import Array

DEPTHS = (8, 16, 32, 64, 128)  # the brightest points taken, in turn, so that some depth suits the other list
NEIGHBOURS = 7  # each point makes triangles with this many; some are missing from the other list
SHAPE_TOLERANCE = 0.008  # in the ratios of a triangle's sides; distortion changes them by less
SHORTEST_SIDE = 0.15  # of the longest; thinner triangles give a poor scale
RANKING_POINTS, DENSITY_NEIGHBOUR = 30, 6  # the brightest rank the maps; the 6th nearest gives a density
FINALISTS = 12  # maps that are worth testing in full


def similarity_maps(source: Array, target: Array, subsets: Sequence[Array] = ()) -> Array:
    """The map that each pair of similar triangles proposes.

    With points as complex numbers, it is the least-squares z → a z + b between the corners, or
    z → a z̄ + b if one triangle is the other's mirror image.

    Parameters
    ----------
    source, target : (n, 2) and (m, 2)
        Brightest first, each in any unit. Both have three points at least.
    subsets : sequence of (k,) int
        Further groups of the target's points, among which triangles are also made.

    Returns
    -------
    (maps, 3, 2)
        Affine, from `source` to `target`.
    """
    first, second = _triangles(source, ()), _triangles(target, subsets)
    trees = [KDTree(sides[:, :2] / sides[:, 2:]) for sides in map(_sides, (first, second))]
    pairs = trees[0].sparse_distance_matrix(trees[1], SHAPE_TOLERANCE, output_type="ndarray")
    first, second = first[pairs["i"]], second[pairs["j"]]
    ours, theirs = (corners - corners.mean(axis=1, keepdims=True) for corners in (first, second))
    mirrored = (ours[:, 0].conj() * ours[:, 1]).imag * (theirs[:, 0].conj() * theirs[:, 1]).imag < 0
    ours[mirrored] = ours[mirrored].conj()
    along_x = np.sum(ours.conj() * theirs, axis=1) / np.sum(np.abs(ours) ** 2, axis=1)
    along_y = along_x * np.where(mirrored, -1j, 1j)
    middle = first.mean(axis=1)
    shift = second.mean(axis=1) - along_x * middle.real - along_y * middle.imag
    rows = np.column_stack([shift, along_x, along_y])
    return np.stack([rows.real, rows.imag], axis=-1)


def likeliest(maps: Array, source: Array, target: Array, radius: float) -> Array:
    """The few `maps` that put the brightest of `source` nearest to points of `target`, best first.

    Nearness is judged against the local density of `target`. `radius` is how well a right map should do,
    in the unit of `source`.
    """
    moved = maps[:, :1] + source[:RANKING_POINTS] @ maps[:, 1:]
    tolerance = radius * np.linalg.norm(maps[:, 1], axis=1, keepdims=True)
    rank = min(DENSITY_NEIGHBOUR, len(target))
    nearest, far = np.moveaxis(KDTree(target).query(moved, k=[1, rank])[0], -1, 0)
    chance = rank * (np.maximum(nearest, tolerance) / np.maximum(far, tolerance)) ** 2
    log_chance = np.sum(np.log(np.minimum(chance, 1)), axis=1, where=nearest < 3 * tolerance)
    return np.asarray(maps[np.argsort(log_chance, kind="stable")[:FINALISTS]])


def _triangles(points: Array, subsets: Sequence[Array]) -> Array:
    """The complex corners (triangles, 3) of neighbours, ordered by the length of the opposite side."""
    found = []
    for subset in (*(np.arange(min(depth, len(points))) for depth in DEPTHS), *subsets):
        count = min(NEIGHBOURS + 1, len(subset))
        neighbours = subset[KDTree(points[subset]).query(points[subset], k=count)[1]]
        found += [neighbours[:, [0, *pair]] for pair in combinations(range(1, count), 2)]
    corners = (points @ [1, 1j])[np.unique(np.sort(np.concatenate(found), axis=1), axis=0)]
    sides = _sides(corners)
    corners = np.take_along_axis(corners, np.argsort(sides, axis=1), axis=1)
    return np.asarray(corners[sides.min(axis=1) > SHORTEST_SIDE * sides.max(axis=1)])


def _sides(corners: Array) -> Array:
    return np.asarray(np.abs(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)))

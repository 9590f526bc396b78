"""A plate solution from the pattern of a frame's stars, at unknown scale, rotation and parity.

Similar triangles of neighbouring stars propose maps from the frame to the catalog. A map is accepted only
if so many other stars fall on catalog stars that chance, over all the maps tried, cannot explain it.
Points on the frame and on the sky are complex numbers here, so that a map is z → a z + b.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from scenephot._core.numerics import Array
from scenephot._inputs.plate import Plate, project
from scenephot._stages.series.matching import nearest_pairs, vote_shift

FALSE_ALARM = 1e-6  # the chance, at most, of accepting a solution for a wrong field
LEAST_SHARE = 0.25  # of the stars that frame and catalog could share; a right map matches most
FEWEST_STARS = 5  # three make any map, so fewer could never be told from chance
DEPTHS = (8, 16, 32, 64, 128)  # the brightest stars taken, in turn, so that some depth suits the other list
CONE_RATIO = 1.5  # between the radii of successive cones about the target, so that one suits the frame
NEIGHBOURS = 6  # each star makes triangles with this many; some are missing from the other list
SHAPE_TOLERANCE = 0.006  # in the ratios of a triangle's sides
SHORTEST_SIDE = 0.2  # of the longest; thinner triangles give a poor scale
POINTING_SLACK = 0.5  # of the frame's size, by which the target may lie outside this one frame
JUDGES, DENSITY_NEIGHBOUR = 30, 6  # stars that rank the maps; the catalog's density is taken from the 6th
FINALISTS = 12  # maps that are tested in full
MOST_COMPARED = 300  # stars of each list; fainter ones add only chance pairs
STARS_FOR_DISTORTION = 30  # three for each term of a cubic
SQUARE_PIXELS = 0.05  # by which a plate's two axes may differ in scale


@dataclass(frozen=True)
class Solution:
    """A plate, with the number of catalog stars that it matches."""

    plate: Plate
    matches: int


def solve_plate(
    seen: Array, shape: tuple[int, int], radius: float, listed: Array, near: Array
) -> Solution | None:
    """The frame's plate solution, or None if none is certain.

    Parameters
    ----------
    seen : (n, 2)
        The frame's stars in pixels, brightest first.
    shape : (rows, columns)
    radius : float
        The pixels within which a star and its catalog position should agree.
    listed : (m, 2)
        The catalog's ra and dec in degrees, brightest first.
    near : (2,)
        The ra and dec of a point on the frame or just outside it.
    """
    sky = project(listed, near)
    listed, sky = listed[np.isfinite(sky[:, 0])], sky[np.isfinite(sky[:, 0])]
    if min(len(seen), len(sky)) < FEWEST_STARS:
        return None
    on_frame = _triangles(seen, [np.arange(min(depth, len(seen))) for depth in DEPTHS])
    on_sky, tree = _triangles(sky, _cones(sky)), KDTree(sky)
    if not (len(on_frame) and len(on_sky)):
        return None
    ours, theirs = _similar(_complex(seen)[on_frame], _complex(sky)[on_sky])
    maps = [(flip, *_similarity(_flipped(ours, flip), theirs, flip, shape)) for flip in (False, True)]
    ranked: list[tuple[float, bool, complex, complex]] = []
    for flip, a, b in maps:
        judges = a[:, None] * _flipped(_complex(seen[:JUDGES]), flip) + b[:, None]
        ranked += zip(_scores(judges, radius * np.abs(a), tree).tolist(), [flip] * len(a), a, b, strict=True)
    for _, flip, turn, shift in sorted(ranked, key=lambda one: -one[0])[:FINALISTS]:
        predicted = _points(_flipped((_complex(sky) - shift) / turn, flip))
        if solution := _verified(predicted, listed, seen, shape, radius, trials=len(ours)):
            return solution
    return None


def agrees_with_catalog(
    plate: Plate, seen: Array, shape: tuple[int, int], radius: float, listed: Array
) -> bool:
    """Whether a header's plate puts the catalog on the frame's stars, but for a shift."""
    predicted = plate.to_pixel(listed)
    predicted = predicted[_inside(predicted, shape, POINTING_SLACK / 2)]
    return vote_shift(predicted, seen, float(np.prod(shape)), radius) is not None


def _complex(points: Array) -> Array:
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def _points(numbers: Array) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _flipped(numbers: Array, flip: bool) -> Array:
    return numbers.conj() if flip else numbers


def _inside(points: Array, shape: tuple[int, int], slack: float = 0.0) -> Array:
    return np.asarray(np.all(np.abs(points / shape[::-1] - 0.5) < 0.5 + slack, axis=-1))


def _cones(sky: Array) -> list[Array]:
    """The brightest stars within ever smaller distances of the target, as indices."""
    distance = np.hypot(*sky.T)
    subsets, reach = [np.arange(min(depth, len(sky))) for depth in DEPTHS], distance.max()
    while reach > 0 and len(within := np.flatnonzero(distance <= reach)) >= FEWEST_STARS:
        subsets += [within[:depth] for depth in DEPTHS[-2:]]
        reach = min(reach / CONE_RATIO, distance[within].max() / CONE_RATIO)
    return subsets


def _triangles(points: Array, subsets: list[Array]) -> Array:
    """Indices (triangles, 3) of neighbours in any subset, ordered by the length of the opposite side."""
    found = []
    for subset in subsets:
        count = min(NEIGHBOURS + 1, len(subset))
        neighbours = subset[KDTree(points[subset]).query(points[subset], k=count)[1]]
        found += [neighbours[:, [0, *pair]] for pair in combinations(range(1, count), 2)]
    corners = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
    sides = _sides(_complex(points)[corners])
    corners = np.take_along_axis(corners, np.argsort(sides, axis=1), axis=1)
    return np.asarray(corners[sides.min(axis=1) > SHORTEST_SIDE * sides.max(axis=1)])


def _sides(corners: Array) -> Array:
    return np.asarray(np.abs(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)))


def _similar(first: Array, second: Array) -> tuple[Array, Array]:
    """The corners (pairs, 3) of the triangles in both lists that have one shape."""
    trees = [KDTree(sides[:, :2] / sides[:, 2:]) for sides in map(_sides, (first, second))]
    pairs = trees[0].sparse_distance_matrix(trees[1], SHAPE_TOLERANCE, output_type="ndarray")
    return first[pairs["i"]], second[pairs["j"]]


def _similarity(pixels: Array, sky: Array, flip: bool, shape: tuple[int, int]) -> tuple[Array, Array]:
    """a and b for the triangles that have this parity, and that put the target near the frame."""
    ours, theirs = (corners - corners.mean(axis=1, keepdims=True) for corners in (pixels, sky))
    same_turn = (ours[:, 0].conj() * ours[:, 1]).imag * (theirs[:, 0].conj() * theirs[:, 1]).imag > 0
    a = np.sum(ours.conj() * theirs, axis=1)[same_turn] / np.sum(np.abs(ours[same_turn]) ** 2, axis=1)
    b = sky[same_turn].mean(axis=1) - a * pixels[same_turn].mean(axis=1)
    holds_target = _inside(_points(_flipped(-b / a, flip)), shape, POINTING_SLACK)
    return a[holds_target], b[holds_target]


def _scores(judges: Array, tolerance: Array, catalog: KDTree) -> Array:
    """For each map, the log of how much nearer to catalog stars its `judges` fall than by chance."""
    rank = min(DENSITY_NEIGHBOUR, catalog.n)
    nearest, far = np.moveaxis(catalog.query(_points(judges), k=[1, rank])[0], -1, 0)
    chance = rank * (np.maximum(nearest, tolerance[:, None]) / np.maximum(far, tolerance[:, None])) ** 2
    return np.asarray(-np.sum(np.log(np.minimum(chance, 1)) * (nearest < 3 * tolerance[:, None]), axis=1))


def _verified(
    predicted: Array, listed: Array, seen: Array, shape: tuple[int, int], radius: float, trials: int
) -> Solution | None:
    """The plate through all the stars that a rough map matches, if they are too many for chance."""
    seen = seen[:MOST_COMPARED]
    compared = np.flatnonzero(_inside(predicted, shape))[: min(2 * len(seen), MOST_COMPARED)]
    listed, predicted, plate = listed[compared], predicted[compared], None
    for slack in (3, 2, 1, 1):  # one triangle's map is rough far from it
        rows, stars = nearest_pairs(predicted, seen, slack * radius)
        if len(rows) < FEWEST_STARS or np.linalg.matrix_rank(seen[stars] - seen[stars[0]], tol=radius) < 2:
            return None
        degree = 3 if len(rows) >= STARS_FOR_DISTORTION and plate else 1
        plate = Plate.fit(seen[stars], listed[rows], degree)
        predicted = plate.to_pixel(listed)
    assert plate
    # A fit takes up as many stars as it has terms, and stars gathered on part of a frame match more easily.
    free = (degree + 1) * (degree + 2) // 2
    area = min(np.prod(shape), np.prod(np.ptp(seen, axis=0)) + 1)
    each = min(len(seen) * np.pi * radius**2 / area, 1.0)
    chance = trials * bdtrc(len(rows) - free - 1, len(listed) - free, each)
    long, short = np.linalg.svd(plate.matrix, compute_uv=False)
    is_sound = long < (1 + SQUARE_PIXELS) * short and len(rows) >= LEAST_SHARE * min(len(listed), len(seen))
    return Solution(plate, len(rows)) if is_sound and chance < FALSE_ALARM else None

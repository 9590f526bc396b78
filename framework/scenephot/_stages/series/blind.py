"""A plate solution from the pattern of a frame's stars, at unknown scale, rotation and parity.

Similar triangles of neighbouring stars propose maps from the frame to the catalog. A map is accepted only
if so many other stars fall on catalog stars that chance, over all the maps tried, cannot explain it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.numerics import Array, term_count
from scenephot._inputs.plate import Plate, project
from scenephot._stages.series.matching import nearest_pairs, vote_shift
from scenephot._stages.series.triangles import DEPTHS, likeliest, similarity_maps

FALSE_ALARM = 1e-6  # the chance, at most, of accepting a solution for a wrong field
LEAST_SHARE = 0.25  # of the stars that frame and catalog could share; a right map matches most
FEWEST_MATCHES = 5  # three make any map, so fewer could never be told from chance
CONE_RATIO = 1.5  # between the radii of successive cones about the target, so that one suits the frame
POINTING_SLACK = 0.5  # of the frame's size, by which the target may lie outside this one frame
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
    if min(len(seen), len(sky)) < FEWEST_MATCHES:
        return None
    maps = similarity_maps(seen, sky, _cones(sky))
    target = np.linalg.solve(maps[:, 1:].swapaxes(1, 2), -maps[:, 0, :, None])[..., 0]
    for to_sky in likeliest(maps[_inside(target, shape, POINTING_SLACK)], seen, sky, radius):
        predicted = affine(inverse_affine(to_sky), sky)
        if solution := _verified(predicted, listed, seen, shape, radius, trials=len(maps)):
            return solution
    return None


def agrees_with_catalog(
    plate: Plate, seen: Array, shape: tuple[int, int], radius: float, listed: Array
) -> bool:
    """Whether a header's plate puts the catalog on the frame's stars, but for a shift."""
    predicted = plate.to_pixel(listed)
    predicted = predicted[_inside(predicted, shape, POINTING_SLACK / 2)]
    return vote_shift(predicted, seen, float(np.prod(shape)), radius) is not None


def _inside(points: Array, shape: tuple[int, int], slack: float = 0.0) -> Array:
    return np.asarray(np.all(np.abs(points / shape[::-1] - 0.5) < 0.5 + slack, axis=-1))


def _cones(sky: Array) -> list[Array]:
    """The brightest stars within ever smaller distances of the target, as indices."""
    distance = np.hypot(*sky.T)
    subsets, reach = [], distance.max()
    while reach > 0 and len(within := np.flatnonzero(distance <= reach)) >= FEWEST_MATCHES:
        subsets += [within[:depth] for depth in DEPTHS[-2:]]
        reach = min(reach / CONE_RATIO, distance[within].max() / CONE_RATIO)
    return subsets


def _verified(
    predicted: Array, listed: Array, seen: Array, shape: tuple[int, int], radius: float, trials: int
) -> Solution | None:
    """The plate through all the stars that an approximate map matches, if they are too many for chance."""
    seen = seen[:MOST_COMPARED]
    compared = np.flatnonzero(_inside(predicted, shape))[: min(2 * len(seen), MOST_COMPARED)]
    listed, predicted, plate = listed[compared], predicted[compared], None
    for slack in (3, 2, 1, 1):  # one triangle's map is poor far from it
        rows, stars = nearest_pairs(predicted, seen, slack * radius)
        if len(rows) < FEWEST_MATCHES or np.linalg.matrix_rank(seen[stars] - seen[stars[0]], tol=radius) < 2:
            return None
        degree = 3 if len(rows) >= STARS_FOR_DISTORTION and plate else 1
        plate = Plate.fit(seen[stars], listed[rows], degree)
        predicted = plate.to_pixel(listed)
    assert plate
    # A fit takes up as many stars as it has terms, and stars gathered on part of a frame match more easily.
    free = term_count(degree)
    area = min(np.prod(shape), np.prod(np.ptp(seen, axis=0)) + 1)
    each = min(len(seen) * np.pi * radius**2 / area, 1.0)
    chance = trials * bdtrc(len(rows) - free - 1, len(listed) - free, each)
    long, short = np.linalg.svd(plate.matrix, compute_uv=False)
    is_sound = long < (1 + SQUARE_PIXELS) * short and len(rows) >= LEAST_SHARE * min(len(listed), len(seen))
    return Solution(plate, len(rows)) if is_sound and chance < FALSE_ALARM else None

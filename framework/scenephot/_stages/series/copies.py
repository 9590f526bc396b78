"""Files that hold one exposure twice, which would count its noise twice and shrink the errors.

Names and times prove nothing, since a copy may be renamed or restamped. Two exposures of one field have
independent noise, both in their pixels and in their stars' positions; a copy has the same.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from scenephot._conventions.times import DAY
from scenephot._core.affine import affine, fit_affine
from scenephot._core.noise import MEDIAN_CHI2
from scenephot._core.numerics import Array
from scenephot._inputs.target import Target
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.matching import match_pattern, nearest_pairs, vote_shift

SUSPECT = 0.55  # correlation of noise patterns; between independent frames it is 0 ± 0.09
CERTAIN = 0.9  # enough alone where stars are too few to ask; an uncorrected detector's pattern gives less
FEWEST_SHARED_STARS = 8  # leaves 10 degrees of freedom after an affine map
SAME_POSITIONS = 0.1  # the stars' squared offsets over independent frames'; by chance, under 1 in 1000
SIMILAR_POSITIONS = 0.25  # enough where the pixels agree too; a second reduction adds some noise of its own
MATCH_RADIUS = 1.0  # pixels
SAME_TIME = 1 / DAY
MOST_SUSPECTS = 3  # for each frame, so that a detector's own pattern cannot make the work quadratic
FRAMES_AT_ONCE = 256


def find_copies(
    exposures: Sequence[Exposure], noise_patterns: Sequence[Array], targets: Sequence[Target]
) -> dict[int, int]:
    """The index of each copy, with that of the exposure that it repeats.

    Two cutouts of one exposure about different targets are both kept.
    """
    if len(exposures) < 2:
        return {}
    suspects = dict(_at_one_time(exposures)) | dict(_alike_in_noise(np.array(noise_patterns, np.float32)))
    originals: dict[int, int] = {}
    for (first, second), correlation in sorted(suspects.items()):
        if first in originals or second in originals:
            continue
        held = [_held(exposures[index], targets) for index in (first, second)]
        nested = held[0] >= held[1] or held[1] >= held[0]
        if nested and _same_exposure(exposures[first], exposures[second], correlation):
            originals |= {second: first} if held[0] >= held[1] else {first: second}
    return originals


def _held(exposure: Exposure, targets: Sequence[Target]) -> set[str]:
    info = exposure.info
    return {target.name for target in targets if not info.plate or info.holds(target.ra, target.dec)}


def _same_exposure(first: Exposure, second: Exposure, correlation: float) -> bool:
    scatter = _position_scatter(first, second)
    if scatter is None:
        return correlation > CERTAIN
    return scatter < (SIMILAR_POSITIONS if correlation > SUSPECT else SAME_POSITIONS)


def _alike_in_noise(patterns: Array) -> Iterator[tuple[tuple[int, int], float]]:
    """Pairs of indices, with the best correlation between any place on one frame and any on the other."""
    count, places, length = patterns.shape
    patterns[np.count_nonzero(patterns, axis=2) <= length / 3] = 0  # so few values correlate by chance
    patterns /= np.maximum(np.linalg.norm(patterns, axis=2, keepdims=True), 1)
    flat = patterns.reshape(-1, length)
    for start in range(0, count, FRAMES_AT_ONCE):
        stop = min(start + FRAMES_AT_ONCE, count)
        products = flat[start * places : stop * places] @ flat[: stop * places].T
        best = np.tril(products.reshape(-1, places, stop, places).max(axis=(1, 3)), start - 1)
        for row in np.flatnonzero(best.max(axis=1) > SUSPECT).tolist():
            for first in np.argsort(-best[row], kind="stable")[:MOST_SUSPECTS].tolist():
                if best[row, first] > SUSPECT:
                    yield (first, start + row), float(best[row, first])


def _at_one_time(exposures: Sequence[Exposure]) -> Iterator[tuple[tuple[int, int], float]]:
    """Resampling changes the noise's pattern, so frames of one moment are suspects without it."""
    order = sorted(range(len(exposures)), key=lambda i: (exposures[i].info.band_group, exposures[i].info.mjd))
    for a, b in pairwise(order):
        first, second = exposures[a].info, exposures[b].info
        if first.band_group == second.band_group and abs(second.mjd - first.mjd) < SAME_TIME:
            yield (min(a, b), max(a, b)), 0.0


def _position_scatter(first: Exposure, second: Exposure) -> float | None:
    """The stars' squared offsets between two frames, about 1 for independent noise; None if they are few."""
    a, b = first.reduction.stars, second.reduction.stars
    if min(len(a.flux), len(b.flux)) < FEWEST_SHARED_STARS:
        return None
    predicted = _predicted(a.position, b.position, float(np.prod(second.info.shape)))
    here, there = nearest_pairs(predicted, b.position, MATCH_RADIUS)
    if len(here) < FEWEST_SHARED_STARS:
        return None
    mapping = fit_affine(a.position[here], b.position[there])
    offset = affine(mapping, a.position[here]) - b.position[there]
    variance = abs(np.linalg.det(mapping[1:])) * a.position_error[here] ** 2 + b.position_error[there] ** 2
    freedom = 1 - len(mapping) / len(here)
    return float(np.median(np.sum(offset**2, axis=1) / variance) / MEDIAN_CHI2[2] / freedom)


def _predicted(source: Array, seen: Array, area: float) -> Array:
    """Where the first frame's stars fall on the second; NaN if that cannot be found."""
    if (mapping := match_pattern(source, seen, area, MATCH_RADIUS)) is not None:
        return affine(mapping, source)
    shift = vote_shift(source, seen, area, MATCH_RADIUS)
    return source + (np.nan if shift is None else shift)

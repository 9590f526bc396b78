"""A first map from one anchor frame to every other frame of a field, in all bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.affine import affine, chained_affine
from scenephot._core.numerics import Array
from scenephot._inputs.plate import Plate
from scenephot._inputs.target import Target
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.linking import Chart, Linker, by_header, link_each
from scenephot._stages.series.matching import REACHES

SPARE_BASES = 3  # the richest matched frames, against which the unmatched are tried again
ANCHOR_CANDIDATES, ANCHOR_JUDGES = 8, 9  # enough to outvote a few wrong headers, at little cost
LEAST_HOLDING = 0.2  # share of the frames; if fewer hold a target, theirs may be the wrong headers
HEADER_SPREAD = 5.0  # times the median header's error; a pointing is seldom worse
CHANCE_AGAINST_HEADER = 1e-8  # for a match that says that one header is wrong where the others are right
UNMATCHED = "its objects match those of the other frames neither where its WCS puts them nor as a pattern"
ELSEWHERE = "by its stars, which match those of the other frames, it holds no target"


@dataclass(frozen=True, eq=False)
class Registered(Exposure):
    seed: Array  # affine, from the anchor's pixels to this frame's
    by_header: bool  # False if the header's WCS was absent or wrong, and the star pattern was used


def register(
    exposures: Sequence[Exposure], linker: Linker = link_each, targets: Sequence[Target] = ()
) -> tuple[Plate, list[Registered]]:
    """The anchor's WCS, and the frames that could be matched. One of `exposures` must have a WCS."""
    anchor = _choose_anchor(exposures, targets)
    assert anchor.info.plate
    found = {anchor: Registered(anchor.info, anchor.reduction, np.eye(3, 2, -1), True)}
    bases, chances = [found[anchor]], {anchor: 0.0}
    for base in bases:
        left = [exposure for exposure in exposures if exposure not in found]
        links = linker(Chart.of(base, base.by_header), list(map(Chart.of, left))) if left else []
        for exposure, link in zip(left, links, strict=True):
            if link:
                chained = chained_affine(base.seed, link.seed)
                found[exposure] = Registered(exposure.info, exposure.reduction, chained, link.by_header)
                chances[exposure] = link.chance
        if len(bases) == 1:  # frames that barely overlap the anchor get a second chance
            bases += sorted(list(found.values())[1:], key=_richness)[:SPARE_BASES]
    matched = [exposure for exposure in exposures if exposure in found]
    contradicts = _contradict_headers(anchor.info.plate, [found[exposure] for exposure in matched])
    return anchor.info.plate, [
        found[exposure]
        for exposure, contradicting in zip(matched, contradicts, strict=True)
        if not contradicting or chances[exposure] < CHANCE_AGAINST_HEADER
    ]


def _contradict_headers(anchor: Plate, exposures: Sequence[Registered]) -> Array:
    """Which frames were matched far from where their WCS puts them, by the standard of the others' WCSs."""
    miss = np.full(len(exposures), np.nan)
    for index, exposure in enumerate(exposures):
        if plate := exposure.info.plate:
            points = np.array([[0.5, 0.5], [0.25, 0.25]]) * exposure.info.shape[::-1]
            stated = affine(exposure.seed, anchor.to_pixel(plate.to_sky(points)))
            miss[index] = np.nan_to_num(np.hypot(*(stated - points).T).max(), nan=np.inf)
    return np.asarray(miss > max(REACHES[0], HEADER_SPREAD * np.nanmedian(miss)))


def holds_any(exposure: Registered, targets: Array) -> bool:
    """Whether one of `targets` (n, 2), on the anchor, may be on the frame, whatever its header says."""
    return bool(Chart.of(exposure).holds(affine(exposure.seed, targets)).any())


def _richness(exposure: Exposure) -> int:
    return -len(exposure.reduction.stars.flux)


def _choose_anchor(exposures: Sequence[Exposure], targets: Sequence[Target]) -> Exposure:
    """A frame rich in stars whose WCS most others agree with. A mosaic's next chip, which holds no target,
    shares no star with those that do."""
    candidates, agreement = [exposure for exposure in exposures if exposure.info.plate], {}
    holding = [one for one in candidates if any(one.info.holds(each.ra, each.dec) for each in targets)]
    candidates = holding if len(holding) >= LEAST_HOLDING * len(candidates) and holding else candidates
    judges = list(map(Chart.of, candidates[:: max(1, len(candidates) // ANCHOR_JUDGES)]))
    for candidate in sorted(candidates, key=_richness)[:ANCHOR_CANDIDATES]:
        agreement[candidate] = np.mean(
            [by_header(Chart.of(candidate), other) is not None for other in judges]
        )
        if agreement[candidate] > 0.5:
            break
    return max(agreement, key=agreement.__getitem__)

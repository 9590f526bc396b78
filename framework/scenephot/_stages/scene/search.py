"""A target that is not where it was given, as a discovery alert's often is not, is sought nearby.

It moves only to a single source that is dark outside its window and bright inside. Any other source that
varies is named to the user, and the target stays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.target import Target
from scenephot._stages.calibration.nightly import find_nights
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.measurement import DOES_NOT_FIT
from scenephot._stages.scene.targets import LISTED_FWHMS, Curve, Request

SEARCH_ARCSEC = 5.0
MOST_CANDIDATES = 4  # each costs a fit
SAME_SOURCE_FWHMS = 1.0  # a fit that moves farther has gone to a source of its own choice
DARK_CHI2 = 2.0  # per frame outside the window; more shows that the source varies there
CHANCE_SIGMAS = 4.0  # of that χ², which matter where such frames are few
NEGATIVE_SIGMA = 5.0
MOST_MISFITS = 0.1  # frames left out per frame fitted; without more, a variable star may pass for a transient
NUCLEUS_NIGHTS = 3  # outside the window, on which a galaxy's centre must be seen steady; an AGN often pauses

Outcomes = dict[Target, Curve | str]
Measure = Callable[[Band, Sequence[Request]], Outcomes]
Scan = Callable[[Band, Array, float], list[Array]]
"""For each position, the places within a radius of it where light varies; all in reference pixels."""


@dataclass(frozen=True)
class Sought:
    """Where to measure a target, and the sources nearby that vary and were not chosen. All are ra and dec."""

    start: Array  # (2,)
    may_move: bool
    candidates: Array  # (count, 2)


def search(
    found: Mapping[Target, Mapping[Band, Curve]],
    asked: Mapping[Band, Sequence[Request]],
    measure: Measure,
    scan: Scan,
) -> dict[Target, Sought]:
    """For the targets that the first fits, `asked` for and `found`, did not find or may have mistaken."""
    sought = {target: kept for target, curves in found.items() if (kept := _if_mistaken(target, curves))}
    where = {
        target: _band_to_search(curves, asked)
        for target, curves in found.items()
        if target.position == target.host == "fit" and (target in sought or not _is_found(curves))
    }
    for band, requests in asked.items():
        if not (lost := [one for one in requests if where.get(one.target) is band]):
            continue
        known = [_as_found(one, found.get(one.target, {}).get(band)) for one in requests]
        radius = SEARCH_ARCSEC / band.series.tie.plate.scale
        nearby = scan(band, np.array([one.position for one in lost]), radius)
        for one, variables in zip(lost, nearby, strict=True):
            others = [other for other in known if other.target is not one.target]
            if result := _chosen(band, one, variables, others, measure):
                sought[one.target] = result
    return sought


def _as_found(request: Request, curve: Curve | None) -> Request:
    return replace(request, wanted=False, position=curve.position if curve else request.position)


def _if_mistaken(target: Target, curves: Mapping[Band, Curve]) -> Sought | None:
    """A fit may slide to a neighbour, such as a variable nucleus, that shines outside the window too."""
    given = np.array([target.ra, target.dec])
    for band, curve in curves.items():
        tie, fwhm = band.series.tie, np.median(band.series.fwhm)
        moved = np.hypot(*(curve.position - tie.to_pixel(given[None])[0])) > SAME_SOURCE_FWHMS * fwhm
        if moved and not curve.on.all() and not _is_transient(curve):
            return Sought(given, False, tie.to_sky(curve.position[None]))
    return None


def _is_found(curves: Mapping[Band, Curve]) -> bool:
    """A fit of negative light may only have found the dip that a bright neighbour leaves in the sky."""
    return any(curve.position_covariance is not None and curve.flux.sum() > 0 for curve in curves.values())


def _band_to_search(curves: Mapping[Band, Curve], asked: Mapping[Band, Sequence[Request]]) -> Band | None:
    """The one with the most frames on both sides of the target's window."""
    free = [band for band in curves if any(one.fit_position for one in asked[band])]
    return max(
        free,
        key=lambda band: (curves[band].on.sum() * (~curves[band].on).sum(), curves[band].on.sum()),
        default=None,
    )


def _chosen(
    band: Band, request: Request, variables: Array, others: list[Request], measure: Measure
) -> Sought | None:
    tie, fwhm = band.series.tie, np.median(band.series.fwhm)
    same = SAME_SOURCE_FWHMS * fwhm
    taken, candidates, fit = [other.position for other in others], list[Array](), []

    def is_new(position: Array, margin: float) -> bool:
        near = np.hypot(*(position - request.position)) < SEARCH_ARCSEC / tie.plate.scale + margin
        return bool(near and all(np.hypot(*(position - other)) > same for other in (*taken, *candidates)))

    elsewhere = variables[np.hypot(*(variables - request.position).T) > LISTED_FWHMS * fwhm]
    for start in [position for position in elsewhere if is_new(position, LISTED_FWHMS * fwhm)][
        :MOST_CANDIDATES
    ]:
        curve = measure(band, [replace(request, position=start), *others])[request.target]
        if isinstance(curve, Curve) and _varies(curve) and is_new(curve.position, 0):
            candidates.append(curve.position)
            located = curve.position_covariance is not None
            fit.append(located and _is_transient(curve) and not _may_be_agn(band, curve))
    if not candidates:
        return None
    radec = tie.to_sky(np.array(candidates))
    if sum(fit) == 1:
        return Sought(radec[fit.index(True)], True, radec[:0])
    return Sought(np.array([request.target.ra, request.target.dec]), False, radec)


def _varies(curve: Curve) -> bool:
    """A fit locates only light that varies inside the window."""
    return curve.position_covariance is not None or _varies_outside(curve)


def _varies_outside(curve: Curve) -> bool:
    chance = CHANCE_SIGMAS * np.sqrt(2 / max(int(np.sum(~curve.on)), 1))
    return bool(curve.shines_outside or curve.off_chi2 >= max(DARK_CHI2, 1 + chance))


def _may_be_agn(band: Band, curve: Curve) -> bool:
    nights = find_nights(band.series.mjd[curve.frames[~curve.on]])
    return curve.on_nucleus and len(np.unique(nights)) < NUCLEUS_NIGHTS


def _is_transient(curve: Curve) -> bool:
    """Whether the source is seen to be steady outside the window, and no fainter inside."""
    if curve.on.all() or _varies_outside(curve):
        return False
    if list(curve.left_out.values()).count(DOES_NOT_FIT) > MOST_MISFITS * len(curve.frames):
        return False
    pulls = curve.flux / np.sqrt(curve.covariance.diagonal())
    return bool(pulls.sum() > 0 and pulls.min() > -NEGATIVE_SIGMA)

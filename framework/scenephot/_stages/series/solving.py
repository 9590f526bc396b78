"""Plates from the catalog, for the frames of a field whose headers have none or a wrong one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.numerics import Array
from scenephot._inputs.frame_info import NO_WCS
from scenephot._inputs.plate import Plate, deproject, project
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._stages.series.blind import agrees_with_catalog, solve_plate
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.linking import match_radius
from scenephot._stages.series.registration import register

MOST_FAILURES = 4  # of one camera's richest frames; its poorer ones will not do better
UNSOLVED = "no frame of its field has a WCS, and the pattern of their stars was not found in the catalog"


def with_solved_plates(
    exposures: Sequence[Exposure], catalog: StarCatalog, targets: Array
) -> tuple[list[Exposure], list[str]]:
    """The frames, and the warnings. As few are solved as will serve, and the others are matched to those.

    `targets` (n, 2) are ra and dec in degrees. A frame that cannot be placed is returned as it was.
    """
    by_richness = sorted(exposures, key=lambda exposure: -len(exposure.reduction.stars.flux))
    stated = [exposure for exposure in by_richness if exposure.info.plate]
    if is_trusted := any(_agrees(exposure, catalog) for exposure in stated[:MOST_FAILURES]):
        matched = {e.info.label for e in (register(exposures)[1] if len(stated) < len(exposures) else ())}
        by_richness = [e for e in by_richness if not e.info.plate and e.info.label not in matched]
    near = targets[np.argmin(np.hypot(*project(targets, _middle(targets)).T))]
    placed, failures = dict[str, Exposure](), Counter[str]()
    for exposure in by_richness:
        if exposure.info.label in placed or failures[exposure.info.camera] >= MOST_FAILURES:
            continue
        if plate := _solved(exposure, catalog, near):
            rest = [e for e in by_richness if e is not exposure and e.info.label not in placed]
            placed |= _placed_by(_with_plate(exposure, plate), rest)
        else:
            failures[exposure.info.camera] += 1
    if is_trusted or not placed:
        return [placed.get(exposure.info.label, exposure) for exposure in exposures], []
    warnings = [
        f"the headers' WCS does not put the catalog on the stars of {exposure.info.path.name}, so the field "
        "was solved against the catalog, and that solution is used"
        for exposure in stated[:1]
    ]
    return [placed.get(e.info.label) or _with_plate(e, None) for e in exposures], warnings


def _middle(radec: Array) -> Array:
    return np.asarray(deproject(np.median(project(radec, radec[0]), axis=0)[None], radec[0])[0])


def _placed_by(solved: Exposure, others: Sequence[Exposure]) -> dict[str, Exposure]:
    """By label: the solved frame, and those that share its stars, each with a plate of its own."""
    anchor, registered = register([solved, *(_with_plate(other, None) for other in others)])
    placed = {solved.info.label: solved}
    for one in registered[1:]:
        grid = np.mgrid[0:1:7j, 0:1:7j].reshape(2, -1).T * one.info.shape[::-1]
        plate = Plate.fit(grid, anchor.to_sky(affine(inverse_affine(one.seed), grid)), 3)
        placed[one.info.label] = _with_plate(Exposure(one.info, one.reduction), plate)
    return placed


def _with_plate(exposure: Exposure, plate: Plate | None) -> Exposure:
    notes = exposure.info.notes
    if plate:
        notes = (*(note for note in notes if note != NO_WCS), "The WCS was solved against the catalog.")
    return replace(exposure, info=replace(exposure.info, plate=plate, notes=notes))


def _listed(exposure: Exposure, catalog: StarCatalog) -> Array:
    """The catalog's ra and dec when the frame was taken, brightest first."""
    order = np.argsort(catalog.magnitudes(exposure.info.band_group)[0], kind="stable")
    return np.column_stack(catalog.positions(exposure.info.mjd))[order]


def _seen(exposure: Exposure) -> Array:
    """The frame's stars, brightest first."""
    stars = exposure.reduction.stars
    return np.asarray(stars.position[np.argsort(-stars.flux, kind="stable")])


def _agrees(exposure: Exposure, catalog: StarCatalog) -> bool:
    info = exposure.info
    assert info.plate
    return agrees_with_catalog(
        info.plate, _seen(exposure), info.shape, match_radius(exposure), _listed(exposure, catalog)
    )


def _solved(exposure: Exposure, catalog: StarCatalog, near: Array) -> Plate | None:
    radius, listed = match_radius(exposure), _listed(exposure, catalog)
    found = solve_plate(_seen(exposure), exposure.info.shape, radius, listed, near)
    return found.plate if found else None

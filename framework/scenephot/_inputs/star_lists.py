"""The stars that the config names, in `exclude.stars` and in `calibration.stars`."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from scenephot._config.models import SkyPosition
from scenephot._core.errors import InputError
from scenephot._core.numerics import Array
from scenephot._inputs.plate import project
from scenephot._inputs.star_catalog import StarCatalog

SAME_STAR = 2.0  # arcseconds; a position read off a chart or an old catalog is this good
Entry = str | SkyPosition


@dataclass(frozen=True)
class NamedStar:
    entry: Entry
    radec: Array  # (2,) degrees
    catalog_row: int  # -1 if the catalog does not list it


def named_stars(
    key: str, entries: Sequence[Entry], catalog: StarCatalog | None, mjd: float
) -> list[NamedStar]:
    """Each at its place in the catalog at `mjd`, if it has one. `key` names the list in an error."""
    listed = np.column_stack(catalog.positions(mjd)) if catalog else np.zeros((0, 2))
    stars = []
    for entry in entries:
        if isinstance(entry, str):
            row = _row_of_id(key, entry, catalog)
            stars.append(NamedStar(entry, listed[row], row))
            continue
        row, distance = nearest_star(given := np.array([entry.ra, entry.dec]), listed)
        stars.append(
            NamedStar(entry, listed[row], row) if distance < SAME_STAR else NamedStar(entry, given, -1)
        )
    return stars


def comparison_stars(entries: Sequence[Entry], catalog: StarCatalog, mjd: float) -> list[NamedStar]:
    """Those of `calibration.stars`, which must all be in the catalog."""
    stars = named_stars("calibration.stars", entries, catalog, mjd)
    listed = np.column_stack(catalog.positions(mjd))
    for star in stars:
        if star.catalog_row < 0:
            row, distance = nearest_star(star.radec, listed)
            nearest = place_in_words(listed[row], distance, catalog.ids[row])
            raise InputError(
                f"calibration.stars: the catalog has no star at {star.entry}; the nearest is {nearest}"
            )
    return stars


def nearest_star(radec: Array, stars: Array) -> tuple[int, float]:
    """Its row in `stars` (n, 2), and its distance in arcseconds, which is infinite if there is none."""
    if not len(stars):
        return -1, np.inf
    distance = np.nan_to_num(3600 * np.hypot(*project(stars, radec).T), nan=np.inf)
    return int(distance.argmin()), float(distance.min())


def place_in_words(radec: Array, distance: float, name: str = "") -> str:
    place = f"{{ra: {radec[0]:.6f}, dec: {radec[1]:.6f}}}"
    away = f", {distance:.1f}″ away" if np.isfinite(distance) else ""
    return f"'{name}' at {place}{away}" if name else f"at {place}{away}"


def _row_of_id(key: str, name: str, catalog: StarCatalog | None) -> int:
    ids = list(catalog.ids) if catalog else []
    if not any(ids):
        lack = "the catalog has no column `id` or `name`" if catalog else "there is no catalog"
        raise InputError(f"{key}: {lack} in which to find '{name}'; give the star as {{ra: ..., dec: ...}}")
    if name not in ids:
        (nearest,) = get_close_matches(name, filter(None, ids), n=1, cutoff=0)
        raise InputError(f"{key}: the catalog has no star '{name}'; the nearest name is '{nearest}'")
    if ids.count(name) > 1:
        raise InputError(
            f"{key}: {ids.count(name)} stars of the catalog are named '{name}'; give its position"
        )
    return ids.index(name)

"""astropy's objects in a config that is a dict, turned into what a YAML file could hold.

Tables become files in the output folder, so that the config which a run stores can be run again.
"""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from astropy.units import Quantity, UnitsError

from scenephot._core.errors import InputError
from scenephot._inputs.tables.images import COLUMNS
from scenephot._inputs.tables.table import find_column

FILE_COLUMNS = ("path", "weight", "mask")  # of a table of images
HASH_LENGTH = 8  # of a saved table's name: another table then never replaces one that a config names


def plain_config(config: Mapping[str, Any], folder: Path) -> tuple[Any, dict[Path, str]]:
    """The config with plain values, and the text of each file in `folder` that stands for a table in it."""
    files: dict[Path, str] = {}

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, Table):
            text = _as_ecsv(value, key)
            path = folder / f"{key}-{hashlib.sha256(text.encode()).hexdigest()[:HASH_LENGTH]}.ecsv"
            files[path] = text
            return str(path)
        if isinstance(value, SkyCoord):
            return _position(value) if value.isscalar else [_position(one) for one in value.ravel()]
        if isinstance(value, Time):
            return value.utc.mjd.tolist()
        if isinstance(value, Quantity):
            return _in_unit(
                value, "deg" if key in ("ra", "dec") else "d" if key == "bin_days" else "mag", key
            )
        if isinstance(value, Mapping):
            return {name: plain(item, str(name)) for name, item in _with_coordinates_spread(value).items()}
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(item, key) for item in value]
        return value

    return plain(config, "config"), files


def _with_coordinates_spread(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """A target's `coord` stands for its `ra` and `dec`."""
    if not isinstance(coord := row.get("coord"), SkyCoord):
        return row
    if not coord.isscalar or "ra" in row or "dec" in row:
        raise InputError("a target's `coord` should be one position, and takes the place of `ra` and `dec`")
    return {key: value for key, value in row.items() if key != "coord"} | _position(coord)


def _position(coord: SkyCoord) -> dict[str, float]:
    return {"ra": float(coord.icrs.spherical.lon.deg), "dec": float(coord.icrs.spherical.lat.deg)}


def _in_unit(value: Quantity, unit: str, key: str) -> Any:
    try:
        return value.to_value(unit).tolist()
    except UnitsError:
        raise InputError(f"{key}: {value} cannot be converted to {unit}") from None


def _as_ecsv(table: Table, key: str) -> str:
    columns: dict[str, Any] = {}
    files = [find_column(table.colnames, COLUMNS[one]) for one in FILE_COLUMNS]
    for name, column in table.columns.items():
        if isinstance(column, SkyCoord):
            columns |= _coordinate_columns(column)
        elif isinstance(column, Time):
            columns[name] = column.utc.mjd
        elif key in ("images", "templates") and name in files:
            # The saved table lies elsewhere, and its paths would be taken as relative to it.
            columns[name] = [
                str(Path(cell).expanduser().absolute()) if cell else "" for cell in column.tolist()
            ]
        elif column.dtype == object:
            columns[name] = ["" if cell is None else str(cell) for cell in column.tolist()]
        else:
            columns[name] = column
    Table(columns).write(text := io.StringIO(), format="ascii.ecsv")
    return text.getvalue()


def _coordinate_columns(coords: SkyCoord) -> dict[str, Any]:
    icrs = coords.icrs
    columns = {"ra": icrs.ra.deg, "dec": icrs.dec.deg}
    if icrs.data.differentials:
        columns |= {"pmra": icrs.pm_ra_cosdec.to_value("mas/yr"), "pmdec": icrs.pm_dec.to_value("mas/yr")}
        if coords.obstime is not None:
            columns["epoch"] = np.broadcast_to(coords.obstime.jyear, len(coords))
    return columns

"""The sources to measure."""

import math
import re
from collections import Counter
from itertools import count
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from scenephot._config.models import ColorPoint, Config, TargetRow
from scenephot._core.errors import InputError
from scenephot._core.limits import MAX_TARGETS
from scenephot._core.problems import explain, summary
from scenephot._inputs.tables.spectra import DATE, holds_spectra, read_spectra
from scenephot._inputs.tables.table import COORDINATES, Aliases, Table, read_table
from scenephot._inputs.target import ColorCurve, HostMagnitude, PixelPosition, Spectra, Target, safe_file_name

COLUMNS: Aliases = {
    "name": ("name", "target", "targetname", "object", "objectname", "objname", "iauname", "snid", "id"),
    **COORDINATES,
    "mjd_start": ("mjdstart", "jdstart", "datestart", "startmjd", "startdate", "mjdmin", "start"),
    "mjd_end": ("mjdend", "mjdstop", "jdend", "dateend", "endmjd", "enddate", "mjdmax", "end"),
    "position": ("position",),
    "host": ("host",),
    "redshift": ("redshift", "zhelio", "zhel"),
    "color": ("color", "colour"),
    "mwebv": ("mwebv", "ebvmw", "ebv"),
}
COLOR_COLUMNS: Aliases = {**DATE, "color": COLUMNS["color"]}
# A list of targets may have a column of this name that only says how to draw them.
_PLOT_COLOR = re.compile(r"(?i)#\w+|C\d|(?!measured|auto|fit)[a-z: ]+")
_HOST_MAG = re.compile(r"(?i)host[ _-]?mag[ _-](?!err(or)?$)(?P<band>.+?)(?P<error>[ _-]err(or)?)?")
STEM_ENDINGS = (
    "",
    ".nightly",
    ".off",
    ".binned",
)  # a target's files share a folder with every other target's


def read_targets(config: Config) -> tuple[list[Target], dict[str, str]]:
    """The targets that can be measured, and the reason for each of the others by name."""
    source = config.targets
    origin = source if isinstance(source, Path) else "targets"
    rows = _table_rows(source) if isinstance(source, Path) else [(row.name, row) for row in source]
    if not rows:
        raise InputError("targets: the list is empty; give at least one, with its ra and dec")
    _check_count(len(rows), origin)
    names = [name or f"target{number}" for number, (name, _) in enumerate(rows, 1)]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"{origin}: more than one target is named '{repeated[0]}'; give each its own name")
    targets, rejected, stems = [], {}, _file_stems(names)
    for name, (_, row) in zip(names, rows, strict=True):
        if isinstance(row, str):
            rejected[name] = row
        else:
            values = row.model_dump(exclude={"name", "color", "x", "y", "frame", "host_mag"})
            values["host_mag"] = tuple(
                HostMagnitude(band, one.mag, one.error) for band, one in row.host_mag.items()
            )
            if row.frame and row.x is not None and row.y is not None:
                values |= {"ra": math.nan, "dec": math.nan, "pixel": PixelPosition(row.frame, row.x, row.y)}
            targets.append(Target(name, **values, file_stem=stems[name], color=_color(name, row)))
    return targets, rejected


def target_rows(path: Path) -> list[dict[str, Any]]:
    """What each row of a table states. Raises `InputError` for a bad one."""
    rows = [row for _, row in _table_rows(path)]
    if faults := [row for row in rows if isinstance(row, str)]:
        raise InputError(faults[0])
    return [row.model_dump(exclude_unset=True, exclude_none=True) for row in rows if not isinstance(row, str)]


def _table_rows(path: Path) -> list[tuple[str | None, TargetRow | str]]:
    """Each row's name, with its values or what is wrong with them."""
    table = read_table(path, COORDINATES)
    _check_count(len(table.columns[0]), path)
    rows: list[tuple[str | None, TargetRow | str]] = []
    records = table.records(COLUMNS, texts=("name", "position", "host"), common_words=("color", "mwebv"))
    host_mags = _host_mags(table)
    for index, record in enumerate(records):
        if _PLOT_COLOR.fullmatch(record.get("color", "")):
            del record["color"]
        stated = record | ({"host_mag": host_mags[index]} if host_mags[index] else {})
        try:
            row = TargetRow.model_validate(stated, context={"folder": path.parent})
            rows.append((row.name, row))
        except ValidationError as error:
            reason = summary(explain(error, TargetRow, stated))
            rows.append((record.get("name"), f"{table.place(index)}: {reason}"))
    return rows


def _host_mags(table: Table) -> list[dict[str, dict[str, str]]]:
    """Each row's `host_mag`, from columns such as host_mag_r and host_mag_r_err."""
    rows: list[dict[str, dict[str, str]]] = [{} for _ in table.columns[0]]
    for column in filter(None, map(_HOST_MAG.fullmatch, table.names)):
        for row, cell in zip(rows, table.numerals(column[0]), strict=True):
            if cell is not None:
                row.setdefault(column["band"], {})["error" if column["error"] else "mag"] = cell
    return rows


def _color(name: str, row: TargetRow) -> float | ColorCurve | Spectra | Literal["measured"] | None:
    if not isinstance(row.color, Path | tuple):
        return row.color
    if isinstance(row.color, Path) and holds_spectra(table := read_table(row.color, DATE)):
        return read_spectra(table)
    points = _color_table(row.color) if isinstance(row.color, Path) else row.color
    by_time: dict[float, float] = {}
    for point in sorted(points, key=lambda point: point.mjd):
        if by_time.setdefault(point.mjd, point.color) != point.color:
            raise InputError(f"target {name}: its colour table has two colours at MJD {point.mjd}; keep one")
    return ColorCurve(tuple(by_time), tuple(by_time.values()))


def _color_table(path: Path) -> list[ColorPoint]:
    """The rows that have a colour."""
    table, points = read_table(path, COLOR_COLUMNS), []
    for index, record in enumerate(table.records(COLOR_COLUMNS, texts=())):
        try:
            points += [ColorPoint.model_validate(record)] if "color" in record else []
        except ValidationError as error:
            raise InputError(f"{table.place(index)}: {summary(explain(error, ColorPoint, record))}") from None
    if not points:
        raise InputError(f"{path}: no row has a colour")
    return points


def _check_count(targets: int, origin: Path | str) -> None:
    if targets > MAX_TARGETS:
        raise InputError(
            f"{origin}: {targets} targets pass the limit of {MAX_TARGETS}; split them among runs"
        )


def _file_stems(names: list[str]) -> dict[str, str]:
    stems: dict[str, str] = {}
    taken: set[str] = set()
    suffixes: dict[str, count[int]] = {}
    for name in sorted(names, key=lambda name: safe_file_name(name) != name):  # safe names get first claim
        stem = base = safe_file_name(name)
        while not taken.isdisjoint(files := {stem.casefold() + ending for ending in STEM_ENDINGS}):
            stem = f"{base}_{next(suffixes.setdefault(base.casefold(), count(2)))}"
        taken |= files
        stems[name] = stem
    return stems

"""The sources to measure."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ValidationError

from scenephot._config.models import Config, TargetRow
from scenephot._errors import InputError
from scenephot._inputs.limits import MAX_TARGETS
from scenephot._inputs.tables import COORDINATES, Aliases, read_table
from scenephot._numerics import Array
from scenephot._plugins.problems import explain, summary

COLUMNS: Aliases = {
    "name": ("name", "target", "targetname", "object", "objectname", "objname", "iauname", "snid", "id"),
    **COORDINATES,
    "mjd_start": ("mjdstart", "jdstart", "datestart", "startmjd", "startdate", "mjdmin", "start"),
    "mjd_end": ("mjdend", "mjdstop", "jdend", "dateend", "endmjd", "enddate", "mjdmax", "end"),
    "position": ("position",),
    "host": ("host",),
    "redshift": ("redshift", "zhelio", "zhel"),
}
STEM_ENDINGS = ("", ".nightly", ".off")  # a target's files share a folder with every other target's
MAX_STEM_BYTES = 120
DEGENERATE = (
    "a host cannot be told from a source that is on in every frame (the fit is degenerate); "
    "give mjd_start or mjd_end so that some frames are off, or set `host: none`"
)


@dataclass(frozen=True)
class Target:
    """A point source whose flux is free inside its window, and 0 outside."""

    name: str
    ra: float  # degrees
    dec: float
    mjd_start: float | None = None  # None leaves that side of the window open
    mjd_end: float | None = None
    position: Literal["fit", "fixed"] = "fit"
    host: Literal["fit", "none"] = "fit"
    redshift: float | None = None
    file_stem: str = ""  # by default, the name made safe

    def __post_init__(self) -> None:
        object.__setattr__(self, "file_stem", self.file_stem or _safe(self.name))

    def is_on(self, mjd: Array) -> Array:
        """Which times are inside the window, its ends included."""
        start = -np.inf if self.mjd_start is None else self.mjd_start
        end = np.inf if self.mjd_end is None else self.mjd_end
        return (np.asarray(mjd) >= start) & (np.asarray(mjd) <= end)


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
        elif row.host == "fit" and row.mjd_start is None and row.mjd_end is None:
            rejected[name] = DEGENERATE
        else:
            targets.append(Target(name, **row.model_dump(exclude={"name"}), file_stem=stems[name]))
    return targets, rejected


def _table_rows(path: Path) -> list[tuple[str | None, TargetRow | str]]:
    """Each row's name, with its values or what is wrong with them."""
    table = read_table(path, COORDINATES)
    _check_count(len(table.columns[0]), path)
    rows: list[tuple[str | None, TargetRow | str]] = []
    for index, record in enumerate(table.records(COLUMNS, texts=("name", "position", "host"))):
        try:
            row = TargetRow.model_validate(record)
            rows.append((row.name, row))
        except ValidationError as error:
            reason = summary(explain(error, TargetRow, record))
            rows.append((record.get("name"), f"{table.place(index)}: {reason}"))
    return rows


def _check_count(targets: int, origin: Path | str) -> None:
    if targets > MAX_TARGETS:
        raise InputError(
            f"{origin}: {targets} targets pass the limit of {MAX_TARGETS}; split them among runs"
        )


def _safe(name: str) -> str:
    """A file name that stays in its folder, and that shells and every common file system accept."""
    stem = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name))
    stem = re.sub(r"^[.-]+|\.+$", "_", stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore"))
    return f"_{stem}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|$", stem) else stem


def _file_stems(names: list[str]) -> dict[str, str]:
    stems: dict[str, str] = {}
    taken: set[str] = set()
    suffixes: dict[str, count[int]] = {}
    for name in sorted(names, key=lambda name: _safe(name) != name):  # safe names get first claim
        stem = base = _safe(name)
        while not taken.isdisjoint(files := {stem.casefold() + ending for ending in STEM_ENDINGS}):
            stem = f"{base}_{next(suffixes.setdefault(base.casefold(), count(2)))}"
        taken |= files
        stems[name] = stem
    return stems

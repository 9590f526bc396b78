"""The one reader of catalogs, target lists and image lists, whatever their format."""

import io
import math
import re
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from scenephot._config.text import RESAVE, UNREADABLE, decode, read_bytes
from scenephot._core.errors import InputError
from scenephot._core.limits import MAX_TABLE_BYTES
from scenephot._inputs.tables.delimited import check_length, split_table

Aliases = Mapping[str, Sequence[str]]
"""The names that each column may go by, best first, in lower case and without punctuation."""

_RA_ENDINGS = ("", "deg", "icrs", "mean", "j2000", "2000", "stack", "hms", "j2000deg")
COORDINATES: Aliases = {
    "ra": (*(f"ra{end}" for end in _RA_ENDINGS), "rightascension", "alphaj2000", "coordra"),
    "dec": (
        *(f"{dec}{end.replace('hms', 'dms')}" for end in _RA_ENDINGS for dec in ("dec", "de")),
        *("declination", "decl", "deltaj2000", "coorddec"),
    ),
}
MISSPELT_FROM = 0.85  # difflib's ratio from which a name is taken for a slip of the pen
FORMAT_SHOWS_WITHIN = 20_000  # characters from the start
_BLANKS = {"", "-", "--", "---", "—", "...", "nan", "null", "na", "n/a", "#n/a", "\\n"}
_DEGREES_PER = {"rad": math.degrees(1), "radian": math.degrees(1)} | dict.fromkeys(
    ("h", "hr", "hour", "hours", "hourangle"), 15.0
)


@dataclass(frozen=True)
class Table:
    """Columns as the file has them. The cells of a text file stay text, so 007 is still 007."""

    path: Path
    names: list[str]
    units: list[str]
    columns: list[Sequence[Any]] = field(repr=False)
    lines: list[int] | None = field(default=None, repr=False)
    decimal_comma: bool = False

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return f"{self.path}, line {self.lines[row]}" if self.lines else f"{self.path}, row {row + 1}"

    def find(self, aliases: Iterable[str]) -> str | None:
        """The column with the first of these names, whatever its case and punctuation."""
        return find_column(self.names, aliases)

    def unit(self, name: str) -> str:
        """A column's unit in lower case, or an empty string."""
        return self.units[self.names.index(name)].strip("[]() ").lower()

    def texts(self, name: str) -> list[str | None]:
        """A column as text, with None for empty cells."""
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named '{name}'; rename or remove one")
        cells = ["" if cell is None else str(cell).strip() for cell in self.columns[self.names.index(name)]]
        for row, cell in enumerate(cells):
            if UNREADABLE in cell:
                raise InputError(f"{self.place(row)}: the {name} {RESAVE}")
        return [None if cell.lower() in _BLANKS else cell for cell in cells]

    def numerals(self, name: str) -> list[str | None]:
        """A column of numbers, angles or dates as text with decimal points, and None for -999 too."""
        cells = [self._pointed(cell, row) if cell else None for row, cell in enumerate(self.texts(name))]
        return [
            None if cell is None or re.fullmatch(r"(?i)-9{3,}(\.[09]*)?|none", cell) else cell
            for cell in cells
        ]

    def angles(self, name: str) -> list[str | None]:
        """`numerals`, with plain numbers turned to degrees if the column is in hours or radians."""
        scale, cells = _DEGREES_PER.get(self.unit(name)), self.numerals(name)
        if scale is None:
            return cells
        return [
            str(float(c) * scale) if c and re.fullmatch(r"[+-]?\d*\.?\d+(e-\d+)?", c) else c for c in cells
        ]

    def records(
        self, aliases: Aliases, texts: Iterable[str], common_words: Container[str] = ()
    ) -> list[dict[str, str]]:
        """Each row's filled cells under the keys of `aliases`. The keys in `texts` are not numbers.

        A column whose name is nearly an absent key's is refused as misspelt, unless that key is among
        `common_words`, which tables also use for other things.
        """
        found = {key: name for key in aliases if (name := self.find(aliases[key]))}
        absent = {_plain(key): key for key in aliases if key not in found and key not in common_words}
        for name in set(self.names) - set(found.values()):
            if meant := get_close_matches(_plain(name), absent, n=1, cutoff=MISSPELT_FROM):
                raise InputError(f"{self.path}: '{name}' looks like '{absent[meant[0]]}'; rename the column")
        readers = dict.fromkeys(COORDINATES, self.angles) | dict.fromkeys(texts, self.texts)
        columns = [readers.get(key, self.numerals)(name) for key, name in found.items()]
        rows = zip(*columns, strict=True)
        return [{key: cell for key, cell in zip(found, row, strict=True) if cell is not None} for row in rows]

    def _pointed(self, cell: str, row: int) -> str:
        if not self.decimal_comma:
            return cell
        if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
            raise InputError(
                f"{self.place(row)}: the point in {cell} may mark thousands, since other numbers here have "
                "decimal commas; use one decimal mark throughout, and no thousands separator"
            )
        return cell.replace(".", "").replace(",", ".") if re.search(r"\d,\d", cell) else cell


def read_table(path: Path, required: Aliases) -> Table:
    """Read a table that has the `required` columns and at least one row. Its content tells its format."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    text = "" if content.startswith(b"SIMPLE  =") else decode(content, path)
    if form := _declared_format(content, text):
        table = _read_declared(path, form, content, text)
    else:
        grid = split_table(
            text, path, lambda names: all(find_column(names, one) for one in required.values())
        )
        labels = [re.fullmatch(r"(?s)(.*?)\s*(?:[\[(](.*)[\])])?", name) for name in grid.names]
        names = [label[1] for label in labels if label]
        units = [label[2] or unit for label, unit in zip(labels, grid.units, strict=False) if label]
        columns: list[Sequence[Any]] = list(zip(*grid.rows, strict=True))
        table = Table(path, names, units, columns, lines=grid.lines, decimal_comma=grid.decimal_comma)
    if missing := [key for key in required if not table.find(required[key])]:
        raise InputError(
            f"{path}: no column for {' or '.join(missing)} among: "
            f"{', '.join(table.names)[:300] or 'nothing'}. "
            f"Put a header line above the rows that names {' and '.join(required)}"
        )
    if not table.columns or not len(table.columns[0]):
        raise InputError(f"{path}: has a header but no rows")
    return table


def _plain(name: str) -> str:
    return re.sub(r"[\[(].*|[\W_]", "", name.lower())


def find_column(names: list[str], aliases: Iterable[str]) -> str | None:
    ranked = sorted(names, key=lambda name: name.startswith("_"))  # VizieR's computed _RAJ2000 comes last
    plain = {_plain(name): name for name in ranked[::-1]}
    return next((plain[alias] for alias in aliases if alias in plain), None)


def _declared_format(content: bytes, text: str) -> str | None:
    start = text[:FORMAT_SHOWS_WITHIN].lstrip()
    if content.startswith(b"SIMPLE  ="):
        return "fits"
    if start.startswith("<") and "<VOTABLE" in start:
        return "votable"
    if start.startswith("# %ECSV"):
        return "ascii.ecsv"
    if "Byte-by-byte Description" in start:
        return "ascii.cds"
    if re.search(r"(?m)^\|.*\|\s*\n\| *(char|int|long|double|real|float) *\|", start):
        return "ascii.ipac"
    return "ascii.sextractor" if re.match(r"# +1 +[A-Z_]+", start) else None


def _read_declared(path: Path, form: str, content: bytes, text: str) -> Table:
    import astropy.table

    source: Any = text.strip("\n").split("\n")
    options: dict[str, Any] = {"guess": False}
    if form == "fits":
        source, options = io.BytesIO(content), {"character_as_bytes": False}
    elif form == "votable":
        if re.search(r"<(\w+:)?STREAM[^>]*\shref\s*=|<!ENTITY", text):
            raise InputError(
                f"{path}: this VOTable refers to data outside it; save it with its rows included"
            )
        source = io.BytesIO(re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode())
        options = {"table_id": 0, "use_names_over_ids": True, "verify": "ignore"}
        for declared in re.findall(r"""\snrows\s*=\s*["'](\d{1,30})""", text):
            check_length(int(declared), path)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = astropy.table.Table.read(source, format=form, **options)
        check_length(len(table), path)
        columns = _flattened(table)
    except InputError:
        raise
    except Exception as error:  # astropy's readers raise many kinds on a damaged file
        raise InputError(
            f"{path}: cannot be read as a {form.removeprefix('ascii.')} table: {error}"
        ) from None
    units = [str(getattr(column, "unit", None) or "") for column in columns.values()]
    return Table(path, list(columns), units, [column.tolist() for column in columns.values()])


def _flattened(table: Any) -> dict[str, Any]:
    """Plain columns, with astropy's SkyCoord as ra and dec, and its Time as MJD."""
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        if hasattr(column, "transform_to"):
            columns |= {"ra": column.icrs.ra.deg, "dec": column.icrs.dec.deg}
        else:
            columns[name] = column.mjd if hasattr(column, "jd1") else column
    return columns

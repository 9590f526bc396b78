"""Tables in plain text: finding the header and the delimiter, and splitting the rows."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from scenephot._core.errors import InputError
from scenephot._core.limits import MAX_TABLE_ROWS

DELIMITERS = "\t;,| "
LINES_SEARCHED = 2000  # for the header; VizieR describes every column above it
ROWS_SAMPLED = 200  # to tell which decimal mark is used
LONGEST_HEADER = 100_000  # characters; the csv module refuses longer fields
_RULE = re.compile(r"[\s|+:;,=-]*(--|==)[\s|+:;,=-]*")
# What a spreadsheet shows for a failed formula. Most translations keep the closing mark.
_FORMULA_ERROR = re.compile(r"#(N/[AD]|NV|¡?[A-ZÀ-Þ][A-ZÀ-Þ/0]{2,}[!?])(?=[\t;,| \"]|$)")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|average|mean|median|count|summe|gesamt) ?:?")
_UNIT = re.compile(r"(?i)[\[(]?(|-+|deg(rees?)?|rad|mag|h(ours?)?|d(ays?)?|mas/yr|[hd]:?m:?s)[\])]?")


@dataclass(frozen=True)
class Grid:
    """The cells of a text table."""

    names: list[str]
    units: list[str]
    rows: list[list[str]]
    lines: list[int]  # of each row, counted from 1
    decimal_comma: bool


def split_table(text: str, path: Path, is_header: Callable[[list[str]], bool]) -> Grid:
    """The table under the line that `is_header` accepts or, failing that, the first line's names alone."""
    lines = [line.strip(" ") for line in text.split("\n")]
    found = _find_header(lines[:LINES_SEARCHED], is_header)
    if found is None:
        first = next(_data(lines), "")[:2000]
        names = max((_cells(first, mark) for mark in DELIMITERS), key=len)
        return Grid(names, units=[], rows=[], lines=[], decimal_comma=False)
    start, delimiter = found
    names = _cells(lines[start].lstrip("# "), delimiter)
    named = len(_trimmed(names))
    rows: list[list[str]] = []
    units, numbers = [""] * named, []
    for number, row in _without_summary(list(_rows(lines, start + 1, delimiter, path))):
        if row == names:
            continue
        above_rule = number < len(lines) and _RULE.fullmatch(lines[number]) and number == start + 2
        if not rows and (
            all(map(_UNIT.fullmatch, row)) or (above_rule and not re.search(r"\d\.\d", str(row)))
        ):
            units = (row + units)[:named]
            continue
        if len(row) < named or any(row[len(names) :]):
            fix = (
                "quote values that hold spaces"
                if delimiter == " "
                else f"quote values that hold {delimiter!r}"
            )
            raise InputError(
                f"{path}, line {number}: {len(row)} values under the {named} names of line {start + 1}; "
                f"give every column a value or an empty cell, {fix}, and start comments with #"
            )
        rows.append(row[:named])
        numbers.append(number)
    decimal_comma = _has_decimal_commas(rows[:ROWS_SAMPLED], delimiter)
    return Grid(names[:named], units, rows, lines=numbers, decimal_comma=decimal_comma)


def check_length(rows: int, path: Path) -> None:
    """Refuse a table past the limit."""
    if rows > MAX_TABLE_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_TABLE_ROWS} rows; cut it down to the field")


def _find_header(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """A title or a comment may name columns too, so the best line is the one as wide as the next row."""
    candidates = []
    for index, line in enumerate(lines):
        commented = line.startswith("#")
        for delimiter in DELIMITERS:
            names = _cells(line.lstrip("# "), delimiter)
            if is_header(names):
                row = _cells(next(_data(islice(lines, index + 1, None)), line), delimiter)
                fits = len(_trimmed(row)) <= len(names) and len(_trimmed(names)) <= len(row)
                if fits and not commented:
                    return index, delimiter
                candidates.append(((not commented and delimiter != " ", fits, index), index, delimiter))
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _is_data(line: str) -> bool:
    start = line.lstrip('\t"')
    is_comment = start.startswith("#") and not _FORMULA_ERROR.match(start)
    return bool(line.strip(DELIMITERS)) and not is_comment and not _RULE.fullmatch(line)


def _data(lines: Iterable[str]) -> Iterator[str]:
    return filter(_is_data, lines)


def _prepared(line: str, delimiter: str) -> str:
    if delimiter == " ":
        return re.sub(r'\s#\s[^"]*$', "", line.replace("\t", " ")).strip()
    return re.sub(f'" +(?=[{delimiter}])', '"', line) if '" ' in line else line


def _cells(line: str, delimiter: str) -> list[str]:
    reader = csv.reader(
        [_prepared(line[:LONGEST_HEADER], delimiter)], delimiter=delimiter, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader)]


def _rows(lines: list[str], start: int, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    kept = (
        _prepared(line, delimiter) + "\n" if _is_data(line) else "" for line in islice(lines, start, None)
    )
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True, strict=True)
    number, count = start + 1, 0
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                check_length(count := count + 1, path)
                yield number, cells
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}; check this row's quotation marks") from None


def _without_summary(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Without the rows such as "Total" that a spreadsheet has at its foot."""
    while len(rows) > 1 and _SUMMARY.fullmatch(next(filter(None, rows[-1][1]))):
        rows.pop()
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _has_decimal_commas(rows: list[list[str]], delimiter: str) -> bool:
    """65,000 alone could be either; 14,26 or 0,125 settles it, as do semicolons with no decimal point."""
    cells = [cell.lstrip("+-−") for row in rows for cell in row]
    commas = [cell for cell in cells if re.fullmatch(r"\d[\d.: ]*,\d+([eE][+-]?\d+)?", cell)]
    points = any(re.fullmatch(r"\d+\.\d+", cell) for cell in cells)
    settled = any(not re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    return settled or bool(commas and delimiter == ";" and not points)

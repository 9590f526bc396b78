"""Which frames a config names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from scenephot._config.models import Choice, Config, ImageRow
from scenephot._config.text import decode, read_bytes
from scenephot._core.errors import InputError, Unusable
from scenephot._core.limits import MAX_FRAMES, MAX_TABLE_BYTES
from scenephot._core.problems import explain, summary
from scenephot._core.reader import Reader
from scenephot._inputs.file_names import stem_of
from scenephot._inputs.readers import has_known_ending, load_readers, open_images
from scenephot._inputs.tables.table import Aliases, read_table

COLUMNS: Aliases = {
    "path": ("path", "file", "filename", "filepath", "image"),
    "hdu": ("hdu", "ext", "extension"),
    "mjd": ("mjd", "jd"),
    "band": ("band", "filter"),
    "camera": ("camera",),
    "zero_point": ("zeropoint",),
    "flat_period": ("flatperiod",),
    "gain": ("gain",),
    "saturation": ("saturation", "saturate"),
    "weight": ("weight", "weights"),
    "mask": ("mask", "masks"),
}
_COMPANION = re.compile(r"(?i)[._](weight|wt|wht|mask|msk|mskimg|flag|bpm|psf)$|_o[okps][wd]_")
_MOST_MATCHES = 4 * MAX_FRAMES  # each frame may come with its weight and mask


@dataclass(frozen=True)
class ImageEntry:
    """One input frame. A value given here takes the place of the header's."""

    path: Path
    hdu: int | str | None = None
    mjd: float | None = None
    band: str | None = None
    gain: float | None = None
    saturation: float | None = None
    weight: Path | None = None
    mask: Path | None = None
    camera: str | None = None
    zero_point: float | None = None
    flat_period: str | None = None
    template: bool = False


def list_images(config: Config) -> list[ImageEntry]:
    """Each frame once, in the order given and by name within a glob; the templates come last.

    A listed file that is missing stays in the list, to be set aside with the other unreadable frames.
    A file that both keys name is a template.
    """
    readers = load_readers(tuple(config.plugins))
    images = [_with_companions(entry, config) for entry in listed_images("images", config.images, readers)]
    given = config.templates
    templates = [
        replace(_with_companions(entry, config, if_present=True), template=True)
        for entry in (
            listed_images("templates", given, readers) if given and not isinstance(given, Choice) else ()
        )
    ]
    named_twice = {entry.path.resolve() for entry in templates}
    entries = [entry for entry in images if not named_twice or entry.path.resolve() not in named_twice]
    entries += templates
    companions = {path for entry in entries for path in (entry.weight, entry.mask) if path != entry.path}
    entries = _distinct([entry for entry in entries if entry.path not in companions])
    _check_count(len(entries), MAX_FRAMES)
    images = [entry for entry in entries if not entry.template]
    if not images:
        cause = "every frame is also under `templates`" if templates else "the list is empty"
        raise InputError(f"images: {cause}; give a glob such as images/*.fits")
    for key, paths in (
        ("images", [entry.path for entry in images]),
        ("weights", [entry.weight for entry in images]),
        ("masks", [entry.mask for entry in images]),
        ("templates", [entry.path for entry in templates]),
    ):
        if paths and all(path and not path.is_file() for path in paths):
            others = ", nor any of the others" if len(paths) > 1 else ""
            raise InputError(f"{key}: no such file as {paths[0]}{others}")
    return entries


def listed_images(
    key: str, source: Path | tuple[ImageRow, ...], readers: Sequence[Reader]
) -> list[ImageEntry]:
    """The files that the config's `key` names, with its globs and folders expanded."""
    if not isinstance(source, Path):
        entries = [ImageEntry(**dict(row)) for row in source]
    elif source.is_file():
        entries = _file_entries(source, readers)
    else:
        entries = [ImageEntry(source)]
    _check_count(len(entries), MAX_FRAMES)
    return [found for entry in entries for found in _expanded(key, entry, readers)]


def _file_entries(path: Path, readers: Sequence[Reader]) -> list[ImageEntry]:
    """A file given alone is a frame if it holds an image, and otherwise a table of frames."""
    try:
        open_images(path, readers)
    except Unusable as reason:
        try:
            return _table_entries(path, readers)
        except InputError as error:
            if has_known_ending(path.name, readers):
                raise InputError(f"{path} is not a frame: {reason}\nNor is it a list: {error}") from None
            raise
    return [ImageEntry(path)]


def _table_entries(path: Path, readers: Sequence[Reader]) -> list[ImageEntry]:
    rows = _bare_list(path, readers)
    if rows is None:
        table = read_table(path, {"path": COLUMNS["path"]})
        _check_count(len(table.columns[0]), MAX_FRAMES)
        records = table.records(
            COLUMNS,
            texts=("path", "hdu", "band", "camera", "weight", "mask"),
            common_words=("camera", "zero_point"),
        )
        rows = {table.place(index): record for index, record in enumerate(records)}
    entries = []
    for place, record in rows.items():
        try:
            row = ImageRow.model_validate(record, context={"folder": path.parent})
        except ValidationError as error:
            raise InputError(f"{place}: {summary(explain(error, ImageRow, record))}") from None
        entries.append(ImageEntry(**dict(row)))
    return entries


def _bare_list(path: Path, readers: Sequence[Reader]) -> dict[str, dict[str, str]] | None:
    """The rows of a file with a name on each line and no header, as `ls` writes; None for any other."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(b"SIMPLE  ="):
        return None
    lines = enumerate((line.strip().strip('"') for line in decode(content, path).split("\n")), 1)
    names = {number: line for number, line in lines if line and not line.startswith("#")}
    if not names or not all(has_known_ending(name, readers) for name in names.values()):
        return None
    return {f"{path}, line {number}": {"path": name} for number, name in names.items()}


def _expanded(key: str, entry: ImageEntry, readers: Sequence[Reader]) -> list[ImageEntry]:
    path = entry.path
    if path.is_dir():
        matches = [file for file in path.iterdir() if has_known_ending(file.name, readers)]
    elif (named := re.fullmatch(r"(.+)\[(\w+)\]", str(path))) and has_known_ending(named[1], readers):
        hdu = int(named[2]) if named[2].isdecimal() else named[2]
        return _expanded(key, replace(entry, path=Path(named[1]), hdu=hdu), readers)
    else:
        folder = next(parent for parent in path.parents if parent.is_dir())  # its name may hold brackets
        pattern = str(path.relative_to(folder))
        if path.exists() or not re.search(r"[*?\[]", pattern):
            return [entry]
        try:
            matches = list(islice(folder.glob(pattern), _MOST_MATCHES + 1))
        except ValueError as error:
            raise InputError(f"{key}: {path}: {error}") from None
    _check_count(len(matches), _MOST_MATCHES)
    files = sorted(file for file in matches if not file.is_dir() and not file.name.startswith("."))
    if not files:
        raise InputError(f"{key}: no file matches {path}; paths are relative to the file that gives them")
    frames = [file for file in files if not _COMPANION.search(stem_of(file))]
    return [replace(entry, path=file) for file in frames or files]


def _with_companions(entry: ImageEntry, config: Config, if_present: bool = False) -> ImageEntry:
    """The entry with the weight and mask that the config's patterns name. A template may lack them."""

    def named(pattern: str | None) -> Path | None:
        path = entry.path.parent / pattern.replace("{stem}", stem_of(entry.path)) if pattern else None
        return None if path and if_present and not ("{stem}" in str(pattern) and path.is_file()) else path

    return replace(
        entry, weight=entry.weight or named(config.weights), mask=entry.mask or named(config.masks)
    )


def _distinct(entries: list[ImageEntry]) -> list[ImageEntry]:
    """An exposure counted twice would shrink the errors, so repeats are merged or refused."""
    seen: dict[tuple[str, int | str | None], ImageEntry] = {}
    for entry in entries:
        file = entry.path.resolve()
        first = seen.setdefault((re.sub(r"\.(gz|fz|bz2)$", "", str(file)), entry.hdu), entry)
        if first.path.resolve() != file:
            raise InputError(f"images: {first.path} and {entry.path.name} are one exposure; list only one")
        if replace(entry, path=first.path) != first:
            raise InputError(f"images: {entry.path} is listed twice with different values; keep one")
    return list(seen.values())


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"images: more than the limit of {MAX_FRAMES} frames; split them among runs")

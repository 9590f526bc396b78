"""The frames that the config's `exclude.frames` leaves out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from os.path import normpath
from pathlib import Path, PurePath

from scenephot._config.models import DateRange
from scenephot._core.errors import InputError
from scenephot._inputs.file_names import stem_of
from scenephot._inputs.frame_info import FrameInfo

Entry = str | DateRange


@dataclass(frozen=True)
class Excluded:
    frame: FrameInfo
    reason: str


def without_excluded(
    frames: Sequence[FrameInfo], entries: Sequence[Entry]
) -> tuple[list[FrameInfo], list[Excluded]]:
    """The frames that stay, and the others. Raises `InputError` if only templates stay."""
    kept, excluded = [], []
    for frame in frames:
        if entry := next((entry for entry in entries if _matches(entry, frame)), None):
            excluded.append(Excluded(frame, f"excluded by exclude.frames: {entry}"))
        else:
            kept.append(frame)
    if all(frame.template for frame in kept):
        raise InputError("exclude.frames leaves no image to measure")
    return kept, excluded


def check_exclusions(
    frames: Sequence[FrameInfo], unreadable: Iterable[str], entries: Sequence[Entry]
) -> None:
    """Refuse an entry that matches nothing, and a plain name that two files have."""
    unreadable = list(unreadable)
    for entry in entries:
        files = {str(frame.path) for frame in frames if _matches(entry, frame)}
        if isinstance(entry, DateRange):
            if not files:
                raise InputError(
                    f"exclude.frames: no frame was taken {entry}; {_nearest_time(entry, frames)}"
                )
            continue
        files |= {file for file in unreadable if _is_named(entry, file)}
        if not files:
            names = shortest_names([*(frame.label for frame in frames), *unreadable]).values()
            (nearest,) = get_close_matches(PurePath(entry).name, names, n=1, cutoff=0)
            raise InputError(f"exclude.frames: '{entry}' matches no frame; the nearest name is '{nearest}'")
        if len(files) > 1 and not (set(entry) & set("*?[") or entry.endswith("/")):
            first, second, *_ = shortest_names(sorted(files)).values()
            raise InputError(
                f"exclude.frames: {len(files)} files are named '{entry}', such as {first} and {second}; "
                "name one with its folder, or all with a glob"
            )


def shortest_names(labels: Iterable[str]) -> dict[str, str]:
    """For each frame's label, the fewest folders and the file's name that tell it from the others."""
    parts = {label: PurePath(normpath(label)).parts for label in labels}
    depth, deepest = 1, max(map(len, parts.values()), default=1)
    while depth < deepest and len({own[-depth:] for own in parts.values()}) < len(parts):
        depth += 1
    return {label: str(PurePath(*own[-depth:])) for label, own in parts.items()}


def _matches(entry: Entry, frame: FrameInfo) -> bool:
    if isinstance(entry, DateRange):
        return frame.time_known and _days_outside(entry, frame.mjd) == 0
    return _is_named(entry, frame.label) or _is_named(entry, str(frame.path))


def _is_named(entry: str, file: str) -> bool:
    """Whether the entry is the end of the file's path, with or without its ending, or a glob for that end.

    An entry that ends in a slash is a folder, and names all that lies under it.
    """
    path, wanted = PurePath(normpath(file)), PurePath(normpath(entry))
    forms = path.parents if entry.endswith("/") else (path, path.with_name(stem_of(Path(path))))
    return any(form.parts[-len(wanted.parts) :] == wanted.parts or form.match(str(wanted)) for form in forms)


def _days_outside(dates: DateRange, mjd: float) -> float:
    start = -math.inf if dates.mjd_start is None else dates.mjd_start
    end = math.inf if dates.mjd_end is None else dates.mjd_end
    return max(start - mjd, mjd - end, 0)


def _nearest_time(dates: DateRange, frames: Sequence[FrameInfo]) -> str:
    nearest = min((one for one in frames if one.time_known), key=lambda one: _days_outside(dates, one.mjd))
    return f"the nearest is {PurePath(nearest.label).name}, at MJD {nearest.mjd:.4f}"

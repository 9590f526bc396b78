"""`scenephot init`: where the headers keep the time and the band, if not in the usual cards."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from scenephot._config.models import Choice
from scenephot._conventions.header import Header
from scenephot._conventions.times import BARE_DATE, time_cards
from scenephot._core.errors import InputError
from scenephot._inputs.fits.unusual_cards import band_candidates, time_candidates, times_agree
from scenephot._inputs.frame_info import FrameInfo


@dataclass(frozen=True)
class StatedKeywords:
    """What the command's flags say of the headers."""

    time: str | None = None
    time_marks: str | None = None
    band: str | None = None


def choose_keywords(frames: Sequence[FrameInfo], stated: StatedKeywords) -> tuple[Choice, list[str]]:
    """The config's `instrument`, and the evidence for each keyword that it names.

    Raises `InputError` where several cards could be meant.
    """
    names = {frame.instrument for frame in frames}
    name = names.pop() if len(names) == 1 else "auto"
    frames = list({f.path: f for f in frames if name != "auto" or f.instrument == "generic"}.values())
    options, evidence = dict[str, object](), list[str]()
    for quantity, given, lacks, find in (
        ("time", stated.time, _lacks_time, _find_time),
        ("band", stated.band, _lacks_band, _find_band),
    ):
        found = dict(_stated(quantity, given, frames) if given else _found(frames, lacks, find))
        if found:
            usual = getattr(frames[0].reader, f"{quantity}_keywords")
            others_need = not given and not all(map(lacks, frames))
            options[f"{quantity}_keywords"] = [*(usual if others_need else ()), *found]
        evidence += [
            f"The {quantity} is read from {keyword}: {header.filename} has {_cards(header, keyword)}."
            for keyword, header in found.items()
        ]
    if stated.time_marks:
        options["time_marks"] = stated.time_marks
    elif "time_keywords" in options:
        evidence.append(
            "Unless its name or comment says otherwise, that time is taken as the exposure's start; "
            "--time-marks middle or end changes this."
        )
    return Choice.model_validate({"name": name if options else "auto", **options}), evidence


def _stated(quantity: str, keyword: str, frames: Sequence[FrameInfo]) -> Iterator[tuple[str, Header]]:
    for header in (frame.image.header for frame in frames):
        if time_cards(header, [keyword]) if quantity == "time" else keyword in header:
            yield keyword, header
            return
    raise InputError(f"--{quantity}-keyword: no header has a {quantity} in {keyword}")


def _found(
    frames: Sequence[FrameInfo],
    lacks: Callable[[FrameInfo], bool],
    find: Callable[[Sequence[FrameInfo]], str | None],
) -> Iterator[tuple[str, Header]]:
    """For each camera that lacks a quantity, its keyword with a header that shows it."""
    cameras = defaultdict(list)
    for frame in filter(lacks, frames):
        cameras[frame.camera].append(frame)
    for own in cameras.values():
        if keyword := find(own):
            yield keyword, own[0].image.header


def _lacks_time(frame: FrameInfo) -> bool:
    cards = time_cards(frame.image.header, frame.reader.time_keywords)
    return not frame.time_known or bool(cards and cards[0].precision == BARE_DATE)


def _lacks_band(frame: FrameInfo) -> bool:
    return "band" not in frame.sources


def _find_time(frames: Sequence[FrameInfo]) -> str | None:
    headers = [frame.image.header for frame in frames]
    found = time_candidates(headers)
    if found and not times_agree(headers[0], found, frames[0].exptime):
        raise _doubt("time", headers[0], found)
    return next(iter(found), None)


def _find_band(frames: Sequence[FrameInfo]) -> str | None:
    headers = [frame.image.header for frame in frames]
    found = band_candidates(headers)
    if len(found) > 1:
        raise _doubt("band", headers[0], found)
    return next(iter(found), None)


def _doubt(quantity: str, header: Header, keywords: Sequence[str]) -> InputError:
    cards = "; ".join(_cards(header, keyword) for keyword in keywords)
    return InputError(
        f"several cards of {header.filename} could be its {quantity}, and they disagree: {cards}. "
        f"Say which is right, as in --{quantity}-keyword {keywords[0]}"
    )


def _cards(header: Header, keywords: str) -> str:
    return " and ".join(
        f"{key} = {header.get(key)} ({header.comment(key)})".removesuffix(" ()")
        for key in keywords.split("+")
    )

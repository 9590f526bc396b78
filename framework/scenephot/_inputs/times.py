"""What the frames' times show when they are seen together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from scenephot._conventions.times import DAY, EXACT, TimeCard, middle_of, time_cards, to_utc
from scenephot._inputs.frame_info import FrameInfo

SAME_MOMENT = 1e-3 / DAY  # a millisecond
OVERLAP = 0.5  # of an exposure; frames closer than this cannot both have been taken by one camera


def with_copied_times_mended(frames: Sequence[FrameInfo]) -> list[FrameInfo]:
    """Where one card has the same value in several files while another differs, believe the other.

    Software that copies a reference frame's WCS to the rest also copies its MJD-OBS.
    """
    frames, sharing = list(frames), defaultdict(list)
    for index, frame in enumerate(frames):
        if frame.time_as_written:
            sharing[frame.time_as_written].append(index)
    for (keyword, *_), indices in sharing.items():
        if len({frames[index].path for index in indices}) < 2:
            continue
        cards = [_exact_cards(frames[index]) for index in indices]
        varying = [
            other
            for other in cards[0]
            if all(other in own for own in cards) and len({own[other].mjd for own in cards}) > 1
        ]
        if varying:
            for index, own in zip(indices, cards, strict=True):
                frames[index] = _timed_by(frames[index], own[varying[0]], keyword)
    return frames


def time_warnings(frames: Sequence[FrameInfo]) -> list[str]:
    """Times that cannot all be true, among frames of one field."""
    series = defaultdict(list)
    for frame in sorted(frames, key=lambda frame: frame.mjd):
        if not frame.template:
            series[frame.camera, frame.band].append(frame)
    pairs = [(a, b) for own in series.values() for a, b in pairwise(own) if a.path != b.path]
    same = [(a, b) for a, b in pairs if b.mjd - a.mjd < SAME_MOMENT]
    close = [
        (a, b) for a, b in pairs if SAME_MOMENT <= b.mjd - a.mjd < OVERLAP * min(a.exptime, b.exptime) / DAY
    ]
    warnings = []
    if same:
        a, b = same[0]
        warnings.append(
            f"{len({frame.label for pair in same for frame in pair})} frames share their time with another "
            f"frame of the same camera and band: {a.path.name} and {b.path.name} are both at MJD {a.mjd:.5f} "
            f"({a.sources['mjd']}). If that is wrong, give each frame's `mjd` in an image table"
        )
    if close:
        a, b = close[0]
        warnings.append(
            f"{a.path.name} and {b.path.name} are {DAY * (b.mjd - a.mjd):.3g} s apart, but their "
            f"exposure time ({a.sources.get('exptime')}) is {a.exptime:g} s. If it is in another unit, or "
            "the times are wrong, give each frame's mid-exposure `mjd` in an image table"
        )
    return warnings


def _exact_cards(frame: FrameInfo) -> dict[str, TimeCard]:
    cards = time_cards(frame.image.header, frame.reader.time_keywords)
    return {card.keywords[0]: card for card in cards if card.precision == EXACT}


def _timed_by(frame: FrameInfo, card: TimeCard, copied: str) -> FrameInfo:
    header, instrument = frame.image.header, frame.reader
    middle = middle_of(header, [card], instrument.time_marks, frame.exptime)
    note = f"{copied} is the same on several frames while {card.keywords[0]} differs, so that gives the time."
    settled = {
        conflict for conflict in frame.conflicts if conflict.startswith(f"{copied} is used for the time")
    }
    return replace(
        frame,
        mjd=to_utc(middle, header.get("TIMESYS") or instrument.time_scale),
        sources=frame.sources | {"mjd": ", ".join(card.keywords)},
        notes=(*(old for old in frame.notes if old not in settled), note),
        conflicts=tuple(old for old in frame.conflicts if old not in settled),
    )

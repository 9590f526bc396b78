"""When an exposure was taken, and for how long, in the many ways that headers write it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from scenephot._conventions.header import Header, to_number
from scenephot._conventions.notation import JD_AT_MJD_ZERO, MJD_ZERO, PLAUSIBLE_MJD

DAY = 86400.0  # seconds
UNIX_EPOCH = 40_587  # MJD; software with no time writes this day, give or take one
PLAUSIBLE_UNIX_TIME = (3e8, 4e9)  # seconds: 1979 to 2096
ROUNDING = 1e-8  # days; a time this close to a round number was written as one
CLOCKS_AGREE = 120 / DAY  # cards of one exposure are written up to a readout apart
SHUTTER_DELAY = 1 / DAY  # two cards that mark one moment may be written this far apart
LONGEST_READOUT = 120 / DAY  # a card for the end may include it
LONGEST_STACK = 0.1  # days by which a start and a middle may differ, if no card gives the end
STACK_SPAN = 1.5  # exposure times; a longer span, readout apart, holds more than one exposure

START_KEYWORDS = ("EXPSTART", "MJD-BEG", "MJD-STR", "MJDSTART", "JD-START", "DATE-BEG")
END_KEYWORDS = ("EXPEND", "MJD-END", "MJDEND", "MJD_END", "JD-END", "DATE-END")
ELAPSED_KEYWORDS = ("TELAPSE", "LIVETIME", "TOTALEXP")
COUNT_KEYWORDS = ("NCOMBINE", "STACKCNT", "NSTACK", "NIMAGES", "SNAPSHOT")
TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}  # exposure times, from each moment
_CLOCK_KEYWORDS = ("TIME-OBS", "UTC-OBS", "UTSTART", "UT-START", "UT", "UTC", "UTIME", "TAIHMS")
_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]+(.+))?")
_CLOCK = re.compile(r"(?:.*T)?(\d\d?):(\d\d)(?::(\d\d?(?:\.\d*)?))? ?(?:Z|UTC?|([-+]\d\d):?(\d\d))?")
_MIDDLE_IN_WORDS = re.compile(r"(?i)\bmid(dle|point)?\b|\bcent(er|re) of\b")
_END_IN_WORDS = re.compile(r"(?i)\bend of (the )?(exp|obs|int)|\b(exposure|observation) end\b")
_SECONDS_AFTER_TAI = {"TAI": 0.0, "TT": 32.184, "TDT": 32.184, "TDB": 32.184, "GPS": -19.0}
_SECONDS_IN = {  # tried in this order, so that "seconds (min 0.1)" is seconds
    r"\b(ms|msecs?|milli-?sec\w*)\b": 1e-3,
    r"\b(usecs?|micro-?sec\w*)\b|[\[(]us[\])]": 1e-6,
    r"\b(s|secs?|seconds?)\b": 1.0,
    r"\bminutes\b|[\[(]mins?[\])]|\bin mins?\b": 60.0,
    r"\bhours\b|[\[(](h|hr|hour)[\])]": 3600.0,
    r"\bdays\b|[\[(](d|day)[\])]": DAY,
}


@dataclass(frozen=True)
class TimeCard:
    """One card's account of the time.

    Attributes
    ----------
    keywords : tuple of str
        The card's keyword, then that of the card with its time of day, if there is one.
    mjd : float
        As written, on the header's time scale.
    precision : float
        The days by which it may be off: 1.5 for a date, which may be the local evening's.
    last_digit : float
        The days that its last written digit stands for.
    """

    keywords: tuple[str, ...]
    mjd: float
    precision: float
    last_digit: float


BARE_DATE, TENTH_OF_A_DAY, EXACT = 1.5, 0.1, 0.0
JOINED = ROUNDING  # a whole-day MJD with a time of day: exact, unless the day was rounded up


def time_cards(header: Header, keywords: Sequence[str]) -> list[TimeCard]:
    """The readable ones, most precise first and otherwise in the order given."""
    cards = filter(None, (_time_card(header, keyword) for keyword in keywords))
    return sorted(cards, key=lambda card: card.precision)


def _compare_times(header: Header, cards: Sequence[TimeCard], exposure: float) -> None:
    """Tell the user if the first card is coarse, or others disagree with it. `exposure` is in seconds."""
    best = cards[0]
    name = best.keywords[0]
    if best.precision == BARE_DATE:
        header.note(f"{name} gives a date but no time of day, so the exposure is put at 0h.")
    span = _span(header, best)
    slack = CLOCKS_AGREE + max(exposure / DAY, span[1] - span[0] if span else 0.0)
    for other in cards[1:]:
        doubt = 1.0 if other.precision == JOINED else other.precision
        rounding = max(doubt, other.last_digit, best.last_digit)
        same_moment = (_stated_moment(header, other) or "start") == (_stated_moment(header, best) or "start")
        if abs(other.mjd - best.mjd) > slack + rounding + (0 if same_moment else LONGEST_STACK):
            gap = f"{other.keywords[0]} is {_in_words(other.mjd - best.mjd)} from it"
            header.warn(f"{name} is used for the time, but {gap}; `time_keywords` chooses between them.")


def middle_of(header: Header, cards: Sequence[TimeCard], marks: str, exposure: float) -> float:
    """The MJD of mid-exposure on the header's time scale.

    The first of `cards` gives it, and the others may refine or explain that one. `marks` is the moment of
    the exposure that it marks, or "auto". `exposure` is in seconds.
    """
    _compare_times(header, cards, exposure)
    card = _finest(cards, exposure) if marks == "auto" else cards[0]
    for keyword in card.keywords:
        header.text(keyword)
    moment = marks
    if marks == "auto":
        moment = _stated_moment(header, card) or _implied_moment(header, card, cards, exposure)
        if moment != "middle" and (middle := _middle_of_stack(header, card, exposure)):
            return middle
    return card.mjd + TO_MIDDLE[moment] * exposure / DAY


def read_exposure(header: Header, keywords: Sequence[str]) -> float | None:
    """Seconds, from whichever unit the card's comment names."""
    for keyword in keywords:
        if value := header.number(keyword, positive=True):
            comment = header.comment(keyword).lower()
            scale = next((size for words, size in _SECONDS_IN.items() if re.search(words, comment)), 1.0)
            if scale != 1:
                header.note(f"{keyword} is read in units of {scale:g} s, as its comment says.")
            return value * scale
    return None


def to_utc(mjd: float, scale: str) -> float:
    """An MJD on the time scale that TIMESYS names, in UTC."""
    offset = _SECONDS_AFTER_TAI.get(scale.upper())
    if offset is None:
        return mjd
    import erfa

    # The bare ufunc does not warn of dates past its table of leap seconds.
    return float(erfa.ufunc.taiutc(JD_AT_MJD_ZERO, mjd - offset / DAY)[1])


def _finest(cards: Sequence[TimeCard], exposure: float) -> TimeCard:
    """The first card or, if that is rounded to more than a second, a finer one of the same exposure."""
    first = cards[0]
    alike = [card for card in cards if abs(card.mjd - first.mjd) <= first.last_digit + exposure / DAY]
    return min(alike, key=lambda card: max(card.last_digit, SHUTTER_DELAY))


def _stated_moment(header: Header, card: TimeCard) -> str | None:
    """Which moment of the exposure a card marks, by its name or else by its comment."""
    name, comment = card.keywords[0].upper(), header.comment(card.keywords[0])
    if "END" in name:
        return "end"
    if re.search("AVG|MID", name):
        return "middle"
    if re.search(r"(?i)start|begin", comment):
        return "start"
    if _MIDDLE_IN_WORDS.search(comment):
        return "middle"
    if _END_IN_WORDS.search(comment):
        return "end"
    return "start" if re.search("START|BEG", name) else None


def _implied_moment(header: Header, card: TimeCard, cards: Sequence[TimeCard], exposure: float) -> str:
    """The start, unless `card` lies half an exposure or a whole one after the start that another gives."""
    for other in sorted(cards, key=lambda other: _stated_moment(header, other) is None):
        stated = _stated_moment(header, other)
        middle = other.mjd + TO_MIDDLE[stated or "start"] * exposure / DAY
        slack = SHUTTER_DELAY + card.last_digit + other.last_digit
        fitting = [
            m for m, step in TO_MIDDLE.items() if abs(card.mjd + step * exposure / DAY - middle) < slack
        ]
        if fitting in (["middle"], ["end"]):
            header.note(f"{card.keywords[0]} marks the {fitting[0]} of the exposure, by {other.keywords[0]}.")
            return fitting[0]
        if stated and fitting == ["start"]:
            break
    return "start"


def _span(header: Header, card: TimeCard) -> tuple[float, float, tuple[str, ...]] | None:
    """The header's start and end with their keywords, if `card` lies between them."""
    ends = [end for end in time_cards(header, END_KEYWORDS) if end.precision <= JOINED]
    if not ends:
        return None
    starts = [start for start in time_cards(header, START_KEYWORDS) if start.precision <= JOINED]
    start, end = (starts or [card])[0], ends[0]
    if start.precision > JOINED or start.mjd >= end.mjd:
        return None
    slack = CLOCKS_AGREE + card.precision
    inside = start.mjd - slack < card.mjd < end.mjd + slack
    return (start.mjd, end.mjd, (start.keywords[0], end.keywords[0])) if inside else None


def _middle_of_stack(header: Header, card: TimeCard, exposure: float) -> float | None:
    """The middle of the span that the header gives, where the exposure time does not account for it."""
    count = max(to_number(header.get(keyword)) or 1 for keyword in COUNT_KEYWORDS)
    if span := _span(header, card):
        start, end, keywords = span
        single = STACK_SPAN * exposure / DAY + LONGEST_READOUT
        too_long = exposure / DAY > STACK_SPAN * (end - start) + 1 / DAY and count == 1
        if count == 1 and exposure and end - start < single and not too_long:
            return None
        for keyword in keywords:
            header.text(keyword)
        outcome = f"time is the middle of {keywords[0]} and {keywords[1]}"
        if too_long:
            header.warn(
                f"The exposure time does not fit between the cards for start and end, so the {outcome}."
            )
        else:
            header.note(f"The {outcome}.")
        return (start + end) / 2
    if count > 1 and (elapsed := read_exposure(header, ELAPSED_KEYWORDS)) and elapsed > exposure:
        header.note("The frame is a stack, so its time is put half of its total exposure after its start.")
        return card.mjd + elapsed / 2 / DAY
    if count > 1:
        header.note("The frame is a stack with no card for its end, so its time may be the first exposure's.")
    return None


def _time_card(header: Header, keyword: str) -> TimeCard | None:
    """An MJD, JD or ISO date. A whole day takes its time of day from a card such as TIME-OBS.

    `DATE+CLOCK` names that card.
    """
    keyword, _, stated_clock = keyword.partition("+")
    if (text := header.get(keyword)) is None:
        return None
    number = to_number(text)
    mjd = _date(text) if number is None else _as_mjd(number, f"{keyword} {header.comment(keyword)}")
    if mjd is None or not PLAUSIBLE_MJD[0] < mjd < PLAUSIBLE_MJD[1] or abs(mjd - UNIX_EPOCH) <= 1:
        return None
    if abs(mjd - round(mjd)) > ROUNDING:
        rounded = number is not None and abs(mjd - round(mjd, 1)) < ROUNDING
        return TimeCard((keyword,), mjd, TENTH_OF_A_DAY if rounded else EXACT, _last_digit(text))
    for clock in [stated_clock] if stated_clock else _CLOCK_KEYWORDS:
        if (part := _part_of_day(header.get(clock) or "")) is not None:
            precision = EXACT if number is None else JOINED
            return TimeCard((keyword, clock), mjd + part, precision, _last_digit(header.get(clock) or ""))
    return TimeCard((keyword,), mjd, BARE_DATE, last_digit=1.0)


def _as_mjd(number: float, description: str) -> float:
    """A count of seconds is recognised only where the card says what it counts from."""
    if description.startswith("TAI") or "1858" in description:
        return number / DAY if number > JD_AT_MJD_ZERO else number
    if PLAUSIBLE_UNIX_TIME[0] < number < PLAUSIBLE_UNIX_TIME[1] and re.search("(?i)unix|1970", description):
        return UNIX_EPOCH + number / DAY
    return number - JD_AT_MJD_ZERO if number > JD_AT_MJD_ZERO else number


def _date(text: str) -> float | None:
    if not (match := _DATE.fullmatch(text)):
        return None
    try:
        day = (date(*map(int, match.groups()[:3])) - MJD_ZERO.date()).days
    except ValueError:
        return None
    return day + (_sexagesimal_day(match[4] or "") or 0.0)


def _part_of_day(text: str) -> float | None:
    """From hh:mm:ss or decimal hours. A whole number may be anything, so it does not count."""
    hours = to_number(text)
    if hours is not None:
        return hours / 24 if 0 < hours < 24 and "." in text else None
    return _sexagesimal_day(text)


def _sexagesimal_day(text: str) -> float | None:
    if not (parts := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second, zone, zone_minute = (float(part or 0) for part in parts.groups())
    zone += math.copysign(zone_minute / 60, zone)
    return (hour - zone + minute / 60 + second / 3600) / 24


def _last_digit(text: str) -> float:
    """In days, of an MJD, a JD, decimal hours or a time of day. A fraction of a second counts as none."""
    if number := re.fullmatch(r"(\d{1,7})\.(\d+)", text):
        unit = 1 / 24 if len(number[1]) <= 2 else 1.0
        return unit * 10.0 ** -len(number[2])
    if clock := _CLOCK.fullmatch(re.sub(r"^[-\d/]+ +(?=\d)", "", text)):
        if not clock[3]:
            return 60 / DAY
        return 0.0 if "." in clock[3] else 1 / DAY
    return 0.0


def _in_words(days: float) -> str:
    return f"{days:+.2f} days" if abs(days) >= 1 else f"{24 * 60 * days:+.0f} minutes"

"""Numbers, coordinates and dates as people write them. Anything doubtful raises ValueError."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
JD_AT_MJD_ZERO = 2_400_000.5
RA_OVERSHOOT = 5  # degrees; tables of a field across RA 0 sometimes run a little past it
PLAUSIBLE_MJD = (10_000, 100_000)  # 1886 to 2132; other numbers are placeholders, or not MJDs
NEVER = 1_000_000  # the largest MJD that may be written for a window with no end
SPREADSHEET_DAYS = (36_526, 48_000)  # 2000 to 2031, as spreadsheets count days; as MJDs, 1958 to 1990
YEAR_RANGE = (1890, 3000)

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|([ '’]\d{3})+(\.\d*)?)")
_FIELD = r"(\d+(?:\.\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?) *{_FIELD} *(h|deg|d|°|º)?"
    rf"(?:(?:(?<=[^\d.])|:) *{_FIELD} *[m'′’]?"
    rf"(?:(?:(?<=[^\d.])|:) *{_FIELD} *(?:s|\"|″|”|''|′′|’’)?)?)?"
)
_MONTH_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%Y %B %d")


def _tidy(value: object) -> str:
    return " ".join(re.sub("[−–]", "-", str(value)).split())


def parse_number(value: object) -> float:
    """A finite number. A comma counts as a thousands separator only before a decimal point."""
    text = _tidy(value)
    if _GROUPED.fullmatch(text):
        text = re.sub("[, '’]", "", text)
    if _DECIMAL.fullmatch(text) and math.isfinite(number := float(re.sub("[dD]", "e", text))):
        return number
    hint = "; write it with a decimal point and no separator" if re.fullmatch(r"[-+\d.,]+", text) else ""
    raise ValueError(f"{text[:40]!r} is not a clear number{hint}")


def parse_ra(value: object) -> float:
    """Degrees in [0, 360). A plain number is degrees; sexagesimal is hours, unless marked d or °."""
    angle, unit = _angle(value)
    if unit in ("h", ":"):
        if not 0 <= angle < 24:
            raise ValueError(f"{str(value)!r} is read as hours, which run from 0 to 24; or give degrees")
        angle *= 15
    if not -RA_OVERSHOOT <= angle <= 360 + RA_OVERSHOOT:
        raise ValueError(f"{value} is not a right ascension from 0 to 360 degrees")
    return angle % 360 % 360  # twice, since a tiny negative angle rounds to 360


def parse_dec(value: object) -> float:
    """Degrees, from a number or sexagesimal text."""
    angle, unit = _angle(value)
    if unit == "h" or abs(angle) > 90:
        raise ValueError(f"{value} is not a declination from -90 to 90 degrees; are ra and dec swapped?")
    return angle


def _angle(value: object) -> tuple[float, str]:
    """The angle in the unit of its first field, and that unit: 'h', 'd', or ':' if sexagesimal unmarked."""
    text = _tidy(value).lower()
    if "d" not in text and _DECIMAL.fullmatch(text):
        return parse_number(text), "d"
    if match := _SEXAGESIMAL.fullmatch(text):
        sign, first, unit, *rest = match.groups()
        fields = [first, *filter(None, rest)]
        if all(field.isdigit() for field in fields[:-1]) and all(float(field) <= 60 for field in fields[1:]):
            angle = sum(float(field) / 60**place for place, field in enumerate(fields))
            unit = unit or (":" if len(fields) > 1 else "d")
            return -angle if sign == "-" else angle, unit if unit in "h:" else "d"
    raise ValueError(f"{text[:40]!r} is neither degrees (210.9104) nor sexagesimal (14:03:38.5)")


def parse_mjd(value: object) -> float:
    """MJD from an MJD, a JD or a calendar date, which is UTC unless it gives its offset."""
    text = _tidy(value)
    try:
        number = parse_number(re.sub(r"(?i)^m?jd *", "", text))
    except ValueError:
        return _calendar(text)
    if PLAUSIBLE_MJD[0] < number - JD_AT_MJD_ZERO < PLAUSIBLE_MJD[1]:
        return number - JD_AT_MJD_ZERO
    if isinstance(value, str) and text[0].isdigit() and SPREADSHEET_DAYS[0] <= number < SPREADSHEET_DAYS[1]:
        raise ValueError(
            f"{text} may be a spreadsheet's count of days since 1900; write YYYY-MM-DD, "
            f"or 'MJD {text}' if it is a date before 1991"
        )
    if number == 0 or PLAUSIBLE_MJD[0] <= number < NEVER:
        return number
    if re.fullmatch(r"(19|20)\d{6}", text):
        return _calendar(text)
    raise ValueError(f"{text} is neither an MJD (57288.0) nor a full JD (2457288.5)")


def _calendar(text: str) -> float:
    moment, fraction = None, 0.0
    text = re.sub(r"(?i) ?(utc|ut|gmt)$", "", text)
    if match := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)(?:(\.\d+)|[T ](\d\d?)(:.*))?", text):
        year, month, day, part_of_day, hour, rest = match.groups()
        fraction = float(part_of_day or 0)
        text = f"{year}-{month:0>2}-{day:0>2}" + (f"T{hour:0>2}{rest}" if hour else "")
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
    for form in _MONTH_NAMED if moment is None else ():
        for clock in ("", " %H:%M", " %H:%M:%S"):
            with suppress(ValueError):
                moment = datetime.strptime(re.sub(r"[-,/ ]+", " ", text), form + clock)
    if moment is None or not YEAR_RANGE[0] <= moment.year < YEAR_RANGE[1]:
        ambiguity = (
            "has its year last, so day and month are in doubt"
            if re.match(r"\d\d?[-/.]\d\d?[-/.]", text)
            else ""
        )
        raise ValueError(f"{text[:40]!r} {ambiguity or 'is not a date'}; write YYYY-MM-DD, an MJD or a JD")
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO) / timedelta(days=1) + fraction

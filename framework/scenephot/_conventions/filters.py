"""Which filter was in the beam, on cameras with one wheel or several."""

import re
from collections.abc import Container, Sequence

from scenephot._conventions.bands import is_standard, read_band_name
from scenephot._conventions.header import Header

_WHEEL = re.compile(r"(FILTER|FILTNAM|FILT|FWHEEL)[-_]?(0?[1-9]|[AB])|(AL|FA|FB)FLTNM|ESO INS FILT\d NAME")
# What a wheel says when it leaves the passband alone: an empty slot, or a neutral filter.
NO_FILTER = re.compile(
    r"(?i)[\W_]*(no[\W_]?filter|not[\W_]?present|unknown|open|clear|empty|free|blank|dummy|air|hole|out"
    r"|nd[\W_]?[\d.]*)[\W_]*\d*[LS]?[\W_]*"
)


def read_filter(header: Header, keywords: Sequence[str], known: Container[str] = ()) -> str | None:
    """The filter's name from the first of `keywords` or, if that is an empty slot, from the other wheels.

    A name among `known`, which the user has given a meaning, is taken as it is.
    """
    keyword = next((keyword for keyword in keywords if keyword in header), None)
    name = header.get(keyword) if keyword else None
    wheels = {
        value: wheel
        for wheel in sorted(filter(_WHEEL.fullmatch, header))
        if (value := header.get(wheel)) and not NO_FILTER.fullmatch(value)
    }
    if keyword and name and (name in known or not wheels):
        return header.text(keyword)
    if keyword and name and not NO_FILTER.fullmatch(name) and not _WHEEL.fullmatch(keyword):
        _compare(header, keyword, name, wheels)
        return header.text(keyword)
    if keyword and name not in wheels:
        header.note(f"{keyword} names no filter, so the band is read from {', '.join(wheels.values())}.")
    return "+".join(header.text(wheel) or "" for wheel in wheels.values()) or None


def _compare(header: Header, keyword: str, name: str, wheels: dict[str, str]) -> None:
    """Warn if a wheel holds a standard band that the main card does not mention."""
    group = read_band_name(name).group
    for value, wheel in wheels.items():
        other = read_band_name(value).group
        if is_standard(other) and other != group and value not in re.split(r"[\s+,/]+", name):
            header.warn(
                f"The band is read from {keyword} = {name}, but {wheel} = {value}; "
                "`band_keywords` chooses between them."
            )

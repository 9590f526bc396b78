"""The time and the band of frames whose headers keep them under keywords that no instrument lists."""

import re
from collections.abc import Sequence
from itertools import product

from scenephot._conventions.bands import is_standard, read_band_name
from scenephot._conventions.filters import NO_FILTER
from scenephot._conventions.header import Header, to_number
from scenephot._conventions.times import BARE_DATE, CLOCKS_AGREE, DAY, JOINED, TimeCard, time_cards

LIGHT_TIME = 510 / DAY  # by which a heliocentric date may differ from the observatory's
_OF_TIME = re.compile(r"(?i)jd|julian|date|time|\but|utc|start|beg|mid|shut|obs")
_OF_ANOTHER_TIME = re.compile(
    r"(?i)^DATE |proc|file|creat|writ|modif|reduc|calib|flat|bias|dark|soft|vers|releas|public|iraf|checksum"
    r"|\bloc|local|sider|\b(l?st|ha|ra|dec)\b|angle|ascen|declin|sun ?(set|rise)|moon|twilight"
)
_OF_THE_SUN = re.compile(r"(?i)[hb]m?jd|helio|bary")
_OF_FILTER = re.compile(r"(?i)filt|flt|band|wheel")


def time_candidates(headers: Sequence[Header]) -> list[str]:
    """The keywords that hold an exact time, another in each header; the likeliest first.

    A date and a time of day in two cards are given as `DATE+TIME`.
    """
    first = headers[0]
    words = {keyword: f"{keyword} {first.comment(keyword)}" for keyword in sorted(first)}
    likely = [
        key for key, text in words.items() if _OF_TIME.search(text) and not _OF_ANOTHER_TIME.search(text)
    ]
    found = [keyword for keyword in likely if _is_exact(headers, keyword)]
    if not found:
        dates = [card.keywords[0] for card in time_cards(first, likely) if card.precision == BARE_DATE]
        clocks = [keyword for keyword in likely if ":" in (first.get(keyword) or "")]
        found = [both for both in map("+".join, product(dates, clocks)) if _is_exact(headers, both)]

    def rank(keyword: str) -> tuple[bool, ...]:
        text = words[keyword.rpartition("+")[2]].lower()
        return bool(_OF_THE_SUN.search(text)), not re.search("mid|avg", text), "end" in text

    return sorted(found, key=rank)


def times_agree(header: Header, keywords: Sequence[str], exposure: float) -> bool:
    """Whether these cards can all be of one exposure, of that many seconds."""
    times = [card.mjd for card in time_cards(header, keywords)]
    of_the_sun = any(_OF_THE_SUN.search(f"{keyword} {header.comment(keyword)}") for keyword in keywords)
    return max(times) - min(times) <= CLOCKS_AGREE + exposure / DAY + LIGHT_TIME * of_the_sun


def band_candidates(headers: Sequence[Header]) -> list[str]:
    """The keywords that name a filter in every header. Of several that say the same, only the first."""
    values = {keyword: [header.get(keyword) or "" for header in headers] for keyword in sorted(headers[0])}
    standard = [key for key, names in values.items() if all(_is_band(name) for name in names)]
    described = [
        keyword
        for keyword, names in values.items()
        if _OF_FILTER.search(f"{keyword} {headers[0].comment(keyword)}")
        and all(name and name not in ("T", "F") and to_number(name) is None for name in names)
        and not all(NO_FILTER.fullmatch(name) for name in names)
    ]
    found = [keyword for keyword in described if keyword in standard] or standard or described
    meanings = {tuple(read_band_name(name).group for name in values[key]): key for key in reversed(found)}
    return sorted(meanings.values())


def band_in_name(filename: str) -> str | None:
    """The one word of a file's name that is a band, as in sn_g_001.fits."""
    bands = {word for word in re.split(r"[\s._-]+", filename) if _is_band(word)}
    return bands.pop() if len(bands) == 1 else None


def _is_band(name: str) -> bool:
    return is_standard(read_band_name(name).group)


def _is_exact(headers: Sequence[Header], keyword: str) -> bool:
    cards: list[TimeCard] = [card for header in headers for card in time_cards(header, [keyword])]
    return len({card.mjd for card in cards if card.precision <= JOINED}) == len(headers)

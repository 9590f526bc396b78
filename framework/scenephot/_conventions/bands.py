"""The many spellings of one band: `rp`, `SDSS-R` and `r.MP9601` are all r, and Cousins R is not."""

import re
from dataclasses import dataclass

VEGA_BANDS = frozenset({"U", "B", "V", "R", "I", "J", "H", "K", "Ks", "G", "BP", "RP"})
"""The bands whose magnitudes are on the Vega system as a rule. The last three are Gaia's."""

_SLOAN_WORDS = (
    "sdss|sloan|panstarrs|pan-starrs|ps1|ps2|ztf|decam|des|lsst|hsc|megacam|skymapper|bok|prime|mp9\\d{3}"
)
_JOHNSON_WORDS = "bessell|bessel|bess|bes|johnson|cousins|cousin|kron|harris|mould|landolt|jc"
_INFRARED_WORDS = "2mass|mko"
_SYSTEM_WORDS = {"sloan": _SLOAN_WORDS, "johnson": _JOHNSON_WORDS, "infrared": _INFRARED_WORDS}
_LETTERS = {"sloan": "ugrizyw", "johnson": "UBVRI", "infrared": "JHK"}
_PLAIN = {*"ugrizywUBVRIJHK", "Ks"}
# Short forms that one community uses for one band. Their case is part of the spelling.
_SHORT_FORMS = {
    **{f"{band}p": band for band in "ugriz"},  # primed Sloan filters, as Las Cumbres writes them
    **{f"z{band}": band for band in "gri"},  # ZTF's file names
    **{f"{band}d": band for band in "grz"},  # Mosaic's copies of DECam's filters
    **{f"{band}{mark}": band for band in "RI" for mark in "cC"},
    **{f"{band}{mark}": band for band in "UBV" for mark in "jJ"},
    **{"zs": "z", "KS": "Ks", "ks": "Ks", "Kshort": "Ks"},
}
_COLOR_WORDS = {"red": ("r", "R"), "green": ("g", "V"), "blue": ("g", "B")}
_FILLER = re.compile(r"(?i)band|filter|filt")
_SERIAL = re.compile(r"[A-Za-z]?\d{3,}|0+")  # a filter's number, wavelength or width
_CERTAIN_SERIAL = re.compile(r"G0\d{3}|0{5}")  # Gemini's and Pan-STARRS', which need no system's name


@dataclass(frozen=True)
class BandName:
    """What a filter's name says.

    Attributes
    ----------
    group : str
        The standard name of the band or, where that is not certain, the name as it was given.
    candidates : tuple of str
        The standard bands that an ambiguous name may mean. It is empty for any other name.
    """

    group: str
    candidates: tuple[str, ...] = ()


def is_standard(group: str) -> bool:
    """Whether this is one of the Sloan-like, Johnson-Cousins or near-infrared bands."""
    return group in _PLAIN


def read_band_name(name: str) -> BandName:
    """The band that `name` spells. Nothing is guessed: an unknown or ambiguous name stands for itself."""
    if name in _PLAIN or name in _SHORT_FORMS:
        return BandName(_SHORT_FORMS.get(name, name))
    systems, words = _systems_and_words(name)
    serial = _SERIAL if systems else _CERTAIN_SERIAL
    words = [word for word in words if not serial.fullmatch(word) and not _FILLER.fullmatch(word)]
    if len(words) == 2 and (glued := "".join(words)) in (*_SHORT_FORMS, "Ks"):  # R_c, z_s, K_s
        words = [glued]
    if len(words) == 1 and len(systems) <= 1 and (group := _group_of(words[0], *systems)):
        return BandName(group)
    return BandName(name, _candidates(words))


def _systems_and_words(name: str) -> tuple[list[str], list[str]]:
    """The photometric systems that a name mentions, and its other words."""
    name, systems = re.sub("['′’`]", " prime ", name), []
    for system, words in _SYSTEM_WORDS.items():
        name, mentions = re.subn(f"(?i){words}", " ", name)
        if mentions:
            systems.append(system)
    return systems, re.findall(r"[^\s_.:/#()-]+", name)


def _group_of(word: str, system: str | None = None) -> str | None:
    """Without a system the letter's case decides; with one, the system does."""
    if system is None:
        return word if word in _PLAIN else _SHORT_FORMS.get(word)
    letters = _LETTERS[system]
    word = word.lower() if letters.islower() else word.capitalize()
    group = _SHORT_FORMS.get(word, word)
    return group if group in _PLAIN and group[0] in letters else None


def _candidates(words: list[str]) -> tuple[str, ...]:
    found: list[str] = []
    for word in map(str.lower, words):
        letter = _SHORT_FORMS.get(word, word)
        found += _COLOR_WORDS.get(word) or [band for band in (letter, letter.upper()) if band in _PLAIN]
    return tuple(dict.fromkeys(found))

"""FITS keywords, parsed only when asked for, so that a malformed card harms nothing else."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

CARD = 80  # characters
KEYWORD_LENGTH = 8  # characters; longer ones follow the HIERARCH convention
_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'?")
_CONTINUE = "CONTINUE "
_UNFINISHED = re.compile(r"([^']*'(?:[^']|'')*'?)& *'(?!') *(/.*)?")  # a doubled quote may be split
_OF_RESAMPLERS = ("NDRIZIM", "D001DATA", "RESAMPT1")  # cards that Drizzle and SWarp write
_NO_VALUE = {"", "nan", "none", "null", "n/a", "unknown", "undefined", "indef"}
_Value = TypeVar("_Value")


class Header:
    """An image HDU's cards, followed by those it inherits from the primary HDU.

    Keywords match in any case, and without `HIERARCH`. A card that is blank, malformed or a
    placeholder such as `NaN` counts as absent. `number` and `text` record the keyword that
    answered, which is what `scenephot inspect` shows; `get` and `in` do not.

    Parameters
    ----------
    cards : str
        The 80-character cards, end to end. Of two with one keyword, the first counts.
    filename : str
        The name of the file, without its folder.

    Attributes
    ----------
    cards, filename : str
        As given.
    notes : list of str
        What had to be assumed while reading; see `note`.
    conflicts : list of str
        Those of the notes that may make a result wrong; see `warn`.
    """

    def __init__(self, cards: str, filename: str = "") -> None:
        self.cards = cards
        self.filename = filename
        self.notes: list[str] = []
        self.conflicts: list[str] = []
        self._used: list[str] = []
        self._fields: dict[str, str] = {}
        continued = ""
        for start in range(len(cards) - CARD, -1, -CARD):
            card = cards[start : start + CARD]
            if continued:
                card, continued = _joined(card, continued), ""
            if card.startswith(_CONTINUE):
                continued = card.removeprefix(_CONTINUE)
                continue
            keyword, equals, field = card.partition("=")
            is_commentary = len(keyword) > KEYWORD_LENGTH and keyword.startswith(("COMMENT", "HISTORY", " "))
            if equals and not is_commentary:
                self._fields[_canonical(keyword)] = field

    def __contains__(self, keyword: str) -> bool:
        return self.get(keyword) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def with_cards(self, values: Mapping[str, object], filename: str | None = None) -> "Header":
        """A header with more cards, which take the place of any with the same keywords.

        Parameters
        ----------
        values : mapping
            A number or a short text for each keyword. None adds no card.
        filename : str, optional
            By default, this header's.
        """
        given = {keyword: value for keyword, value in values.items() if value is not None}
        cards = (f"{keyword:8}= {_written(value)}".ljust(CARD)[:CARD] for keyword, value in given.items())
        return Header("".join(cards) + self.cards, self.filename if filename is None else filename)

    def get(self, keyword: str) -> str | None:
        """The card's value as written, without quotes; None if it is absent."""
        value = self._split(keyword)[0]
        return None if value.lower() in _NO_VALUE else value

    def comment(self, keyword: str) -> str:
        """The card's comment, which often names its unit; empty if it has none."""
        return self._split(keyword)[1]

    def text(self, *keywords: str) -> str | None:
        """The value of the first of these keywords that has one."""
        for keyword in keywords:
            if (value := self.get(keyword)) is not None:
                self._used.append(keyword)
                return value
        return None

    def number(self, *keywords: str, positive: bool = False) -> float | None:
        """The first finite number among these keywords, quoted or not.

        Parameters
        ----------
        *keywords : str
            Tried in order.
        positive : bool
            Skip values of 0 or less, which many cameras write for "unknown".

        Returns
        -------
        float or None
            In the card's own unit; None if no keyword holds such a number.
        """
        for keyword in keywords:
            value = to_number(self.get(keyword))
            if value is not None and (value > 0 or not positive):
                self._used.append(keyword)
                return value
        return None

    @property
    def is_resampled(self) -> bool:
        """Whether Drizzle, the Webb pipeline's resampling step or SWarp put the pixels on a new grid."""
        return self.get("S_RESAMP") == "COMPLETE" or any(keyword in self for keyword in _OF_RESAMPLERS)

    def note(self, sentence: str) -> None:
        """Tell the user what had to be assumed about this frame."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Like `note`, for a doubt that may make a result wrong: it also becomes a warning of the run."""
        if sentence not in self.conflicts:
            self.conflicts.append(sentence)
        self.note(sentence)

    def trace(self, read: Callable[["Header"], _Value]) -> tuple[_Value, tuple[str, ...]]:
        """What `read(self)` returns, and the keywords it got that from."""
        self._used = []
        return read(self), tuple(dict.fromkeys(self._used))

    def _split(self, keyword: str) -> tuple[str, str]:
        field = self._fields.get(_canonical(keyword), "")
        if quoted := _QUOTED.match(field):
            return quoted[1].replace("''", "'").strip(), field[quoted.end() :].strip(" /")
        value, _, comment = field.partition("/")
        return value.strip(), comment.strip()


def to_number(text: str | None) -> float | None:
    """A finite FITS number, whose exponent may be written with D."""
    with suppress(ValueError):
        if text and math.isfinite(value := float(text.upper().replace("D", "E"))):
            return value
    return None


def _written(value: object) -> str:
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)


def _joined(card: str, continued: str) -> str:
    """A card whose string ends in &, with the rest of that string from the CONTINUE card after it."""
    start, rest = _UNFINISHED.fullmatch(card), continued.lstrip()
    return start[1] + rest[1:] if start and rest.startswith("'") else card


def _canonical(keyword: str) -> str:
    return keyword.upper().removeprefix("HIERARCH ").strip()

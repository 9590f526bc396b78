"""Errors whose message is meant for the user."""

from collections import Counter
from collections.abc import Sequence


class ScenephotError(Exception):
    """A run cannot go on; the message gives the cause and the fix."""


class InputError(ScenephotError):
    """A config, table or argument is wrong or ambiguous."""


class PluginError(ScenephotError):
    """A plugin failed to load, or raised while it ran; the message names it."""


class Unusable(ScenephotError):
    """One frame or source cannot be used. It is set aside with this reason, and the run goes on."""


def commonest(reasons: dict[str, str]) -> str:
    """The most frequent reason, with one of the things that it applies to."""
    if not reasons:
        return "No reason is known"
    reason = Counter(reasons.values()).most_common(1)[0][0]
    return f"{first_of([name for name in reasons if reasons[name] == reason])}: {reason}"


def first_of(names: Sequence[str], most: int = 1) -> str:
    """The first few names and a count of the rest, as in "a.fits and 3 more"."""
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed

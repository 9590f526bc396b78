"""A point's flags in words."""

import inspect
import re

from scenephot._stages.scene.measurement import Flag


def flag_meanings() -> dict[Flag, str]:
    """Each flag's entry in the docstring of `Flag`."""
    entries = dict(re.findall(r"(?m)^(\w+)\n((?:    .*\n?)+)", inspect.getdoc(Flag) or ""))
    return {flag: " ".join(entries.get(str(flag.name), "").split()) for flag in Flag}


def flag_name(flag: Flag) -> str:
    return str(flag.name).lower().replace("_", " ")

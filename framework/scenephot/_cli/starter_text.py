"""The text of the config that `scenephot init` writes."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

_TEMPLATE = """\
# Paths are relative to this file. `scenephot check` tests it, and `scenephot run` measures it.
{found}
{frames}

{targets}

# Without a catalog, fluxes are instrumental, unless the frames have no stars and state a zero point.
{off}calibration:
{off}  catalog: {catalog}  # auto, a survey's name, or a table of ra, dec and a column per band
#   color: g-i  # fits a colour term

# `scenephot plugins` lists the choices and their options.
{psf}# transform: polynomial
# solver: dsp
"""
_COMMENTS = {
    "instrument": "how the headers are read; `scenephot inspect FILE` shows the result",
    "templates": "frames that show the host alone",
    "ra": "degrees, or sexagesimal",
    "x": "pixels of that frame, counted from 0",
    "mjd_start": "the flux is held at 0 outside this window; the frames out there give the host",
    "position": "or fixed",
    "host": "fit, or none for a star",
}
_TARGET_DEFAULTS = {"mjd_start": None, "mjd_end": None, "position": "fit", "host": "fit"}
_PLAIN_WORDS = ("auto", "fit", "fixed", "none")


def config_text(settings: Mapping[str, Any], found: Sequence[str], folder: Path) -> str:
    """`found` become comments, and paths are made relative to `folder`."""
    keys = ("images", "weights", "masks", "templates", "instrument", "psf", "bands")
    catalog = (settings["calibration"] or {}).get("catalog")
    return _TEMPLATE.format(
        found="".join(f"# {' '.join(line.split())}\n" for line in found),
        frames="\n".join(_item(key, settings[key], folder) for key in keys if settings.get(key)),
        targets="\n".join(_targets(settings["targets"], folder)),
        psf="" if settings.get("psf") else "# psf: moffat_residual\n",
        off="" if catalog else "# ",
        catalog=_flow(catalog or "auto", folder),
    )


def _targets(targets: Path | list[dict[str, Any]], folder: Path) -> Iterator[str]:
    if isinstance(targets, Path) or len(targets) > 1:
        yield _item("targets", targets, folder)
        return
    own = {key: value for key, value in targets[0].items() if key not in _TARGET_DEFAULTS}
    items = own | {key: targets[0].get(key, default) for key, default in _TARGET_DEFAULTS.items()}
    yield "targets:"
    for number, (key, value) in enumerate(items.items()):
        text = f"# {key}:" if value is None else f"{key}: {_flow(value, folder)}"
        yield f"  {' ' if number else '-'} {text}{_comment(key)}"


def _item(key: str, value: Any, folder: Path) -> str:
    if isinstance(value, list):
        return "\n".join([f"{key}:", *(f"  - {_flow(row, folder)}" for row in value)])
    return f"{key}: {_flow(value, folder)}{_comment(key)}"


def _comment(key: str) -> str:
    return f"  # {_COMMENTS[key]}" if key in _COMMENTS else ""


def _flow(value: Any, folder: Path) -> str:
    """On one line. A JSON string or number is a YAML one."""
    if isinstance(value, dict):
        keys = [key if key.isidentifier() and key.islower() else _flow(key, folder) for key in value]
        items = (f"{key}: {_flow(item, folder)}" for key, item in zip(keys, value.values(), strict=True))
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_flow(item, folder) for item in value) + "]"
    if isinstance(value, Path):
        value = Path(os.path.relpath(value.parent.resolve() / value.name, folder)).as_posix()
    elif isinstance(value, float):
        value = round(value, 8)
    return str(value) if value in _PLAIN_WORDS else json.dumps(value, ensure_ascii=False)

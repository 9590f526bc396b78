"""The types of the config's values: what a user may write for each, and what it becomes."""

import re
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, WithJsonSchema

from scenephot._conventions.notation import parse_dec, parse_mjd, parse_number, parse_ra
from scenephot._core.paths import from_config_folder

T = TypeVar("T")
SHORTEST_BIN = 1e-6  # days, or a tenth of a second; the times are no better
REDDEST = 20  # magnitudes; a larger colour is a placeholder, or a value from another column


def _listed(value: Any) -> Any:
    """One item stands for a list of it."""
    return value if isinstance(value, list | tuple) else [value]


def _text(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not text to YAML; put it in quotes")
    return re.sub(r"[\x00-\x1f]", " ", str(value)).strip() if isinstance(value, Real | str | Path) else value


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a whole number, not {str(value).lower()}")
    return value


def _hdu(value: Any) -> int | str:
    text = str(value).strip().removesuffix(".0")
    if not isinstance(value, Real | str) or not text or text.startswith("-"):
        raise ValueError(f"should be an HDU's name, or its number counted from 0, not {text[:40]!r}")
    return int(text) if text.isdecimal() else text


def _pattern(pattern: str, info: ValidationInfo) -> str:
    name = Path(pattern.replace("\\", "/")).name
    if set(name.replace("{stem}", "")) & set("{}*?"):
        raise ValueError(
            f"{pattern!r} may hold {{stem}}, the image's name without .fits, and no other wildcard"
        )
    return pattern if name == pattern else str(from_config_folder(pattern, info))


def color_form(value: Any) -> str:
    """Which of its forms a target's colour is written in. A file's name has a folder or an ending."""
    if isinstance(value, list | tuple | dict):
        return "<rows>"
    if isinstance(value, Path) or re.search(r"[/\\]|\.[A-Za-z]\w*$", str(value)):
        return "<file>"
    return "<word>" if isinstance(value, str) and value.strip()[:1].isalpha() else "<number>"


def color_rows(value: Any) -> Any:
    """Rows from `{mjd: [...], color: [...]}`, or from `{time: colour, ...}`."""
    if not isinstance(value, dict):
        return value
    if set(value) != {"mjd", "color"}:
        return list(value.items())
    times, colors = _listed(value["mjd"]), _listed(value["color"])
    if len(times) != len(colors):
        raise ValueError(f"has {len(times)} times but {len(colors)} colours")
    return list(zip(times, colors, strict=True))


def switch(value: Any) -> Any:
    """True for "on" and False for "off", in quotes or not."""
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    return {"on": True, "true": True, "off": False, "false": False}.get(word, word)


def _frame_name(name: str, info: ValidationInfo) -> str:
    """The end of a frame's path is kept as it is, and a path that leads away from the config is resolved."""
    name = name.replace("\\", "/")
    if name.partition("/")[0] not in (".", "..", "~"):
        return name
    return str(from_config_folder(name, info)) + ("/" if name.endswith("/") else "")


def _plugin(source: str, info: ValidationInfo) -> str:
    return str(from_config_folder(source, info)) if source.endswith(".py") else source


_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})

Text = Annotated[str, Field(min_length=1), BeforeValidator(_text)]
# On an optional value, bounds reach the JSON Schema only if they come before these two.
AsNumber, AsWhole = BeforeValidator(parse_number), BeforeValidator(_whole)
Number = Annotated[float, AsNumber]
Color = Annotated[float, Field(gt=-REDDEST, lt=REDDEST), AsNumber]
Whole = Annotated[int, AsWhole]
RightAscension = Annotated[float, BeforeValidator(parse_ra), _NUMBER_OR_TEXT]
Declination = Annotated[float, BeforeValidator(parse_dec), _NUMBER_OR_TEXT]
Date = Annotated[float, BeforeValidator(parse_mjd), _NUMBER_OR_TEXT]
Hdu = Annotated[int | str, BeforeValidator(_hdu)]
Pattern = Annotated[Text, AfterValidator(_pattern)]
FrameName = Annotated[Text, AfterValidator(_frame_name)]
PluginSource = Annotated[Text, AfterValidator(_plugin)]
Several = Annotated[tuple[T, ...], BeforeValidator(_listed)]
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

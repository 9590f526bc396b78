"""A model's keys described for people: for `scenephot plugins` and the config reference."""

import inspect
import json
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "mapping"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class Option(NamedTuple):
    """One key, in words."""

    key: str
    values: str
    default: str  # as YAML; "required" if there is none, and empty if it is computed
    meaning: str


def headline(model: type[BaseModel]) -> str:
    """The first paragraph of a model's docstring."""
    return " ".join(inspect.cleandoc(model.__doc__ or "").split("\n\n")[0].split())


def options_of(model: type[BaseModel]) -> list[Option]:
    """Each of the model's keys."""
    schemas, options = model.model_json_schema().get("properties", {}), []
    for name, field in model.model_fields.items():
        key = field.alias or name
        default = "required" if field.is_required() else "" if field.default_factory else _yaml(field.default)
        schema = schemas.get(key, {})
        options.append(Option(key, _values(schema), default, " ".join(schema.get("description", "").split())))
    return options


def _yaml(value: Any) -> str:
    plain = to_jsonable_python(value, fallback=str)
    if isinstance(plain, dict) and list(plain) == ["name"]:
        plain = plain["name"]
    return json.dumps(plain, ensure_ascii=False).replace('"', "") or '""'


def _values(schema: dict[str, Any]) -> str:
    if members := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(dict.fromkeys(_values(one) for one in members if one.get("type") != "null"))
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return " or ".join(map(_yaml, choices))
    if "$ref" in schema:
        return "component" if schema["$ref"].endswith("/Choice") else "mapping"
    kinds = schema.get("type", "any")
    if kinds == "array":
        return "list"
    if schema.get("format") == "path":
        return "path"
    words = " or ".join(_WORDS.get(kind, kind) for kind in ([kinds] if isinstance(kinds, str) else kinds))
    bounds = ", ".join(f"{sign} {schema[bound]:g}" for bound, sign in _BOUNDS.items() if bound in schema)
    return f"{words} {bounds}".strip()

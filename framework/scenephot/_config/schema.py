"""The config's JSON Schema, with the options of the installed components."""

from typing import Any

from pydantic.json_schema import models_json_schema

from scenephot._config.models import DEFAULT_NAMES, Config, Section
from scenephot._core.hooks import KINDS
from scenephot._core.registry import Registry

Schema = dict[str, Any]


def config_schema(registry: Registry) -> Schema:
    """For editors and validators. It describes the config as written, short forms included."""
    offers = {kind: registry.offered(kind) for kind in KINDS}
    models: list[Any] = [
        Config,
        *(component for offered in offers.values() for component in offered.values()),
    ]
    for section in Section.__subclasses__():
        section.model_rebuild()  # older pydantic cannot write a default whose class is not yet built
    references, shared = models_json_schema([(model, "validation") for model in models])
    definitions: Schema = shared["$defs"]
    del definitions["Choice"]

    def definition(model: Any) -> Schema:
        found: Schema = definitions[references[model, "validation"]["$ref"].rpartition("/")[2]]
        return found

    def choice(kind: str) -> Schema:
        forms: list[Schema] = [{"enum": list(offers[kind])}]
        if kind == "instrument":
            generic = definition(offers[kind]["generic"])
            automatic = generic | {"properties": {**generic["properties"], "name": {"const": "auto"}}}
            forms += [{"enum": ["auto"]}, automatic]
        for name, component in offers[kind].items():
            options = definition(component)
            options["properties"] = {"name": {"const": name}, **options["properties"]}
            if name != DEFAULT_NAMES.get(kind):
                options["required"] = ["name", *options.get("required", [])]
            forms.append(references[component, "validation"])
        return {"anyOf": forms}

    def reword(section: Schema, key: str, forms: Schema) -> None:
        section["properties"][key] = {"description": section["properties"][key]["description"], **forms}

    root, text = definition(Config), {"type": "string"}
    for kind, name in DEFAULT_NAMES.items():
        reword(root, kind, choice(kind) | {"default": name})
    reword(root, "exporters", _several(choice("exporter")))
    switch = {"enum": ["auto", "on", "off", True, False]}
    effects = {
        name: {"anyOf": [switch, references[one, "validation"]]} for name, one in offers["effect"].items()
    }
    reword(root, "effects", {"type": "object", "properties": effects, "additionalProperties": False})
    reword(root, "plugins", _several(text))
    frames = _several({"anyOf": [text, {"$ref": "#/$defs/ImageRow"}]})
    reword(root, "images", frames)
    reword(root, "templates", {"anyOf": [*frames["anyOf"], choice("template"), {"type": "null"}]})
    reword(definitions["TargetRow"], "color", {"type": ["number", "string", "array", "object", "null"]})
    reword(definitions["Calibration"], "catalog", {"anyOf": [text, choice("catalog")]})
    reword(root, "targets", {"anyOf": [text, _several({"$ref": "#/$defs/TargetRow"})]})
    reword(definitions["Calibration"], "corrections", _several(choice("correction")))
    reword(definitions["Photometry"], "position_bands", {"anyOf": [_several(text), {"type": "null"}]})
    dates = {"$ref": "#/$defs/DateRange"}
    reword(definitions["Exclude"], "frames", _several({"anyOf": [text, dates]}))
    stars = _several({"anyOf": [{"type": ["string", "integer"]}, {"$ref": "#/$defs/SkyPosition"}]})
    reword(definitions["Exclude"], "stars", stars)
    reword(definitions["Calibration"], "stars", stars)
    pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    by_band = {"type": "object", "additionalProperties": {"anyOf": [pair, {"$ref": "#/$defs/Magnitude"}]}}
    reword(definitions["TargetRow"], "host_mag", by_band)
    others = {name: schema for name, schema in definitions.items() if schema is not root}
    about = {"title": "scenephot config", "description": "Only images and targets are required."}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, **about, "$defs": others}


def _several(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item}]}

"""From a YAML file or a dict, and the command line's changes, to a checked config."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from scenephot._config.document import Document
from scenephot._config.models import DEFAULT_NAMES, Choice, Config
from scenephot._config.text import decode, read_bytes
from scenephot._core.errors import InputError
from scenephot._core.limits import MAX_YAML_BYTES
from scenephot._core.problems import InvalidOptions, Key, Problems, dotted, explain
from scenephot._core.registry import Registry

MOST_PROBLEMS_SHOWN = 12
Source = str | Path | Mapping[str, Any]


@dataclass
class _Draft:
    """A config not yet checked, and where each of its keys was written."""

    data: dict[str, Any]
    folder: Path
    origin: str = "config"
    places: dict[Key, str] = field(default_factory=dict)

    def set(self, key: Sequence[str], value: Any, place: str) -> None:
        node: Any = self.data
        path: Key = ()
        for depth, word in enumerate(key, 1):
            part: str | int = word
            if isinstance(node, list):
                if not (word.isdecimal() and int(word) < len(node)):
                    raise InputError(f"{place}: {dotted(path)} is a list of {len(node)}; index it from 0")
                part = int(word)
            elif node.get(part) is None:
                node[part], self.places[*path, part] = {}, place
            path = (*path, part)
            if depth == len(key):
                node[part] = value
            elif not isinstance(node[part], dict | list):
                if path[0] not in (*DEFAULT_NAMES, "exporters", "effects") and "corrections" not in path:
                    raise InputError(f"{place}: {dotted(path)} is a single value, with no keys to set")
                node[part] = {"use" if path[0] == "effects" else "name": node[part]}
            node = node[part]
        self.places = {old: at for old, at in self.places.items() if old[: len(path)] != path} | {path: place}

    def refusal(self, problems: Problems) -> InputError:
        lines = [f"{self._place(key)}: {dotted(key)}: {text}" for key, text in problems.items()]
        if len(lines) > MOST_PROBLEMS_SHOWN:
            lines[MOST_PROBLEMS_SHOWN:] = [f"and {len(lines) - MOST_PROBLEMS_SHOWN} more"]
        return InputError("\n".join(lines))

    def _place(self, key: Key) -> str:
        return (self.places.get(key) or self._place(key[:-1])) if key else self.origin


def load_config(
    source: Source | Config,
    overrides: Sequence[str] = (),
    *,
    output: str | Path | None = None,
    solver: str | None = None,
) -> Config:
    """Check a config and its components' options, make its paths absolute and fill in its defaults.

    Each override is `a.b=value`, and acts as if written in the config. `output` is relative to the
    current directory, as a mapping's paths are. `solver` drops the options of any other solver.
    """
    draft = _read(source)
    if solver is not None and solver != _named(draft.data.get("solver"), "solver"):
        draft.set(["solver"], solver, "--solver")
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {override}: write it as key=value, such as psf.beta=2.5")
        is_pattern = text.startswith(("*", "{stem}"))  # the shell has taken the quotes that YAML needs
        value = text if is_pattern else _copied(Document(text, f"--set {override}").data)
        draft.set(key.split("."), value, f"--set {override}")
    if output is not None:
        draft.set(["output"], Path(output).expanduser().absolute(), "--output")
    data = {
        key: value for key, value in draft.data.items() if value is not None or key not in Config.model_fields
    }
    for kind, name in DEFAULT_NAMES.items():
        if isinstance(data.get(kind), dict):
            data[kind] = {"name": name} | data[kind]
    try:
        config = Config.model_validate(data, context={"folder": draft.folder})
    except ValidationError as error:
        raise draft.refusal(explain(error, Config, data)) from None
    return _with_options_checked(config, draft)


def _read(source: Source | Config) -> _Draft:
    if isinstance(source, Config):
        return _Draft(source.resolved(), Path.cwd())
    if isinstance(source, Mapping):
        return _Draft(_copied(source), Path.cwd())
    if not isinstance(source, str | Path):
        raise InputError(f"a config is a YAML file's path or a dict, not {type(source).__name__}")
    path = Path(source).expanduser()
    document = Document(decode(read_bytes(path, MAX_YAML_BYTES), path), str(path))
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: not a config, which is YAML with at least `images:` and `targets:`")
    places = {key: f"{path}, line {line}" for key, line in document.lines.items()}
    return _Draft(_copied(document.data), path.absolute().parent.resolve(), str(path), places)


def _copied(value: Any) -> Any:
    """So that an override changes neither the caller's dict nor the other users of a YAML anchor."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list | tuple) else value


def _named(choice: Any, kind: str) -> Any:
    return (choice.get("name") if isinstance(choice, dict) else choice) or DEFAULT_NAMES[kind]


def _with_options_checked(config: Config, draft: _Draft) -> Config:
    registry = Registry(config.plugins)
    problems: Problems = {}
    unnamed = {name: Choice.model_validate(name) for name in registry.standalone("effect")}
    config = config.model_copy(update={"effects": unnamed | config.effects})
    for key, kind, choice in config.choices():
        is_auto = (kind, choice.name) == ("instrument", "auto")
        if is_auto and not choice.options:
            continue
        try:
            component = registry.create(
                kind, "generic" if is_auto else choice.name, choice.options, draft.folder
            )
        except InvalidOptions as error:
            problems |= {key + inner: text for inner, text in error.problems.items()}
        else:  # the config is not shared yet, so its options can be completed in place
            choice.options.clear()
            choice.options.update(component.model_dump(mode="json", by_alias=True, round_trip=True))
    if problems:
        raise draft.refusal(problems)
    return config

"""Finds the plugins, and makes components from what they offer."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy
from pydantic import ValidationError

from scenephot._core.component import Component
from scenephot._core.effect import CHANGES, Effect
from scenephot._core.errors import InputError, PluginError, ScenephotError
from scenephot._core.hooks import KINDS, PROJECT, Hooks
from scenephot._core.problems import InvalidOptions, explain, summary, unknown

_KIND_OF_HOOK = {hook: kind for kind, (hook, _) in KINDS.items()}
imported_files: list[str] = []
"""The plugin files that this process has run, which its workers must run too."""


class Registry:
    """The components of the installed plugins, and of the modules or .py files in `extra`.

    A fault in one of `extra` raises PluginError. A fault in an installed plugin only adds to
    `warnings`, since the config may not need it.
    """

    def __init__(self, extra: Iterable[str | Path] = ()) -> None:
        self.warnings: list[str] = []
        self._manager = pluggy.PluginManager(PROJECT)
        self._manager.add_hookspecs(Hooks)
        self._offers: dict[str, dict[str, dict[type[Component], str]]] = {kind: {} for kind in KINDS}
        # Not pluggy's own loader, which stops at a bad import and skips a repeated name in silence.
        for entry in sorted(entry_points(group=PROJECT), key=lambda entry: (entry.name, entry.value)):
            try:
                self._add(f"'{entry.name}' ({entry.value})", entry.load)
            except PluginError as error:
                self.warnings.append(str(error))
        for source in map(str, extra):
            importer = import_file if source.endswith(".py") else importlib.import_module
            self._add(f"'{source}'", partial(importer, source))
        self._faults = list(self.warnings)
        for kind, names in self._offers.items():
            self.warnings += [self._clash(kind, name) for name in names if len(names[name]) > 1]

    def offered(self, kind: str) -> dict[str, type[Component]]:
        """The component classes of one kind, by name."""
        if kind not in KINDS:
            raise InputError(unknown("kind of component", kind, KINDS))
        return {name: next(iter(classes)) for name, classes in sorted(self._offers[kind].items())}

    def standalone(self, kind: str) -> list[str]:
        """The components of one kind that can be made with no option, in the order in which they came."""
        names = []
        for name in self._offers[kind]:
            with suppress(ScenephotError):
                self.create(kind, name, {})
                names.append(name)
        return names

    def create(self, kind: str, name: str, options: Mapping[str, Any], folder: Path | None = None) -> Any:
        """The component with these options. Its file options are relative to `folder`."""
        offered = self.offered(kind)
        if name not in offered:
            choices = ["auto", *offered] if kind == "instrument" and name != "auto" else offered
            causes = "".join(f"\n  It may be missing because {fault}" for fault in self._faults)
            raise InvalidOptions(unknown(kind, name, choices) + causes)
        if len(self._offers[kind][name]) > 1:
            raise PluginError(self._clash(kind, name))
        try:
            return offered[name].model_validate(dict(options), context={"folder": folder})
        except ValidationError as error:
            problems = explain(error, offered[name], options)
            raise InvalidOptions(f"{kind} '{name}': {summary(problems)}", problems) from None
        except InputError as error:
            raise InvalidOptions(f"{kind} '{name}': {error}") from error
        except Exception as error:
            plugin = self._offers[kind][name][offered[name]]
            raise PluginError(f"{kind} '{name}' of plugin {plugin} raised {_described(error)}") from error

    def _add(self, label: str, load: Callable[[], object]) -> None:
        try:
            plugin = load()
            if self._manager.is_registered(plugin):
                return
            self._manager.register(plugin, label)
            offers = self._offers_of(plugin)
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, PluginError) else _described(error)
            self._manager.unregister(name=label)
            raise PluginError(f"plugin {label} could not be loaded: {cause}") from error
        for kind, component in offers:
            self._offers[kind].setdefault(component.name, {}).setdefault(component, label)

    def _offers_of(self, plugin: object) -> list[tuple[str, type[Component]]]:
        callers = self._manager.get_hookcallers(plugin) or []
        hooks = [(c.name, hook) for c in callers for hook in c.get_hookimpls() if hook.plugin is plugin]
        marked = {hook.function for _, hook in hooks}
        for name in _KIND_OF_HOOK:
            if hasattr(plugin, name) and getattr(plugin, name) not in marked:
                raise PluginError(f"its {name} lacks the @hookimpl decorator")
        if not hooks:
            raise PluginError(f"it has no function marked @hookimpl. The hooks: {', '.join(_KIND_OF_HOOK)}")
        offers = []
        for name, hook in hooks:
            if name not in _KIND_OF_HOOK:
                raise PluginError(unknown("hook", name, _KIND_OF_HOOK))
            kind, classes = _KIND_OF_HOOK[name], hook.function()
            if not isinstance(classes, list | tuple):
                raise PluginError(f"{name} must return a list of classes, not {classes!r}")
            offers += [(kind, _checked(kind, component)) for component in classes]
        return offers

    def _clash(self, kind: str, name: str) -> str:
        plugins = " and ".join(self._offers[kind][name].values())
        return f"the {kind} name '{name}' is offered by plugins {plugins}; rename or uninstall one to use it"


def load_component(kind: str, name: str, /, **options: Any) -> Any:
    """Make an installed component, as in `load_component("psf", "moffat_residual", beta=2.5)`.

    Parameters
    ----------
    kind : str
        One of psf, transform, solver, correction, effect, instrument, exporter, catalog, template and reader.
    name : str
        What a config calls it. `scenephot plugins` lists the names and their options.
    **options
        Its options, which are validated as they would be in a config.

    Returns
    -------
    component
        An instance of a subclass of the kind's base class in `scenephot.plugin`.

    Raises
    ------
    InputError
        If the kind, the name or an option is unknown, or if a value is not valid.
    """
    return Registry().create(kind, name, options)


def _checked(kind: str, component: object) -> type[Component]:
    hook, base = KINDS[kind]
    if not (isinstance(component, type) and issubclass(component, base)):
        raise PluginError(f"{hook} must return subclasses of {base.__name__}, not {component!r}")
    if not isinstance(getattr(component, "name", None), str) or "name" in component.model_fields:
        raise PluginError(f'{component.__name__} needs a name: add `name: ClassVar[str] = "..."`')
    if issubclass(component, Effect) and getattr(component, "changes", None) not in CHANGES:
        raise PluginError(f"{component.__name__} must set `changes` to one of {', '.join(CHANGES)}")
    if inspect.isabstract(component):
        missing = ", ".join(sorted(component.__abstractmethods__))
        raise PluginError(f"{component.__name__} does not define {missing}")
    return component


def import_file(source: str) -> ModuleType:
    """Import under a name that every process derives alike, so that its classes can be unpickled."""
    path = Path(source).resolve()
    if not path.is_file():
        raise PluginError("there is no such file")
    name = f"{path.stem.replace('.', '_')}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:  # compiled here because the usual loader writes __pycache__ beside the user's inputs
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        imported_files.append(str(path))
    return sys.modules[name]


def _described(error: BaseException) -> str:
    """The exception, and the innermost line of the plugin's own code that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = ("<frozen", "importlib", "pydantic", "pluggy", __file__)
    theirs = [frame for frame in frames if not any(part in frame.filename for part in ours)]
    where = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{where}"

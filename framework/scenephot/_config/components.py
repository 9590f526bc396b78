"""The components that a config chose, ready to call."""

from collections import defaultdict
from typing import Any

from scenephot._config.models import Choice, Config
from scenephot._conventions.header import Header
from scenephot._core.archive import CatalogSource, TemplateSource
from scenephot._core.component import blamed
from scenephot._core.correction import Correction
from scenephot._core.effect import Effect
from scenephot._core.errors import InputError
from scenephot._core.exporter import Exporter
from scenephot._core.instrument import Instrument
from scenephot._core.psf import PSFModel
from scenephot._core.reader import Reader
from scenephot._core.registry import Registry
from scenephot._core.solver import Solver
from scenephot._core.transform import Transform


class Components:
    """One of each kind. Sent to a worker, it is built anew there, once, from that process's registry."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._registry = registry = Registry(config.plugins)
        self._instrument = config.instrument
        made: dict[str, list[Any]] = defaultdict(list)
        for _, kind, choice in config.choices():
            if kind != "instrument":
                made[kind].append(registry.create(kind, choice.name, choice.options))
        self.psf: PSFModel = made["psf"][0]
        self.transform: Transform = made["transform"][0]
        self.solver: Solver = made["solver"][0]
        self.corrections: list[Correction] = made["correction"]
        self.effects: list[Effect] = made["effect"]
        self.exporters: list[Exporter] = made["exporter"]
        self.catalog_source: CatalogSource | None = next(iter(made["catalog"]), None)
        self.template_source: TemplateSource | None = next(iter(made["template"]), None)
        self.readers: list[Reader] = [registry.create("reader", n, {}) for n in registry.standalone("reader")]
        self.warnings = registry.warnings

    def __reduce__(self) -> tuple[Any, ...]:
        return build_components, (self._config,)

    def instrument_for(self, header: Header) -> Instrument:
        """The configured instrument or, for `auto`, the one that recognises the header."""
        return choose_instrument(self._registry, header, self._instrument)


def choose_instrument(registry: Registry, header: Header, choice: Choice | None = None) -> Instrument:
    """The chosen instrument; without a choice, the one that recognises the header, or else `generic`.

    The options of `auto` are those of `generic`: a camera that is recognised needs none.
    """
    if choice is None or choice.name == "auto":
        name = _recognised(registry, header)
        options = choice.options if choice and name == "generic" else {}
    else:
        name, options = choice.name, choice.options
    instrument: Instrument = registry.create("instrument", name, options)
    return instrument


def _recognised(registry: Registry, header: Header) -> str:
    claims = []
    for name, offer in registry.offered("instrument").items():
        assert issubclass(offer, Instrument)
        with blamed(offer):
            if name != "generic" and offer.recognises(header):
                claims.append(offer)
    # A subclass refines the instrument that it derives from, and so wins over it.
    names = [one.name for one in claims if not any(one in other.__mro__[1:] for other in claims)]
    if len(names) > 1:
        raise InputError(f"instruments {' and '.join(names)} all claim a frame; name one under `instrument:`")
    return names[0] if names else "generic"


_built: dict[str, Components] = {}


def build_components(config: Config) -> Components:
    """The config's components, built once in each process."""
    key = repr((config.plugins, list(config.choices())))
    if key not in _built:
        _built[key] = Components(config)
    return _built[key]

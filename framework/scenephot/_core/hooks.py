"""The hook specifications. A hook only offers component classes; the config picks among them."""

from typing import Protocol

import pluggy

from scenephot._core.archive import CatalogSource, TemplateSource
from scenephot._core.component import Component
from scenephot._core.correction import Correction
from scenephot._core.effect import Effect
from scenephot._core.exporter import Exporter
from scenephot._core.instrument import Instrument
from scenephot._core.psf import PSFModel
from scenephot._core.reader import Reader
from scenephot._core.solver import Solver
from scenephot._core.transform import Transform

PROJECT = "scenephot"  # also the entry-point group
hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


class Hooks(Protocol):
    """A plugin is a module that has any of these as functions, marked with `hookimpl`."""

    @hookspec
    def scenephot_psf_models(self) -> list[type[PSFModel]]:
        """Choices for `psf`."""

    @hookspec
    def scenephot_transforms(self) -> list[type[Transform]]:
        """Choices for `transform`."""

    @hookspec
    def scenephot_solvers(self) -> list[type[Solver]]:
        """Choices for `solver`."""

    @hookspec
    def scenephot_corrections(self) -> list[type[Correction]]:
        """Choices for `calibration.corrections`."""

    @hookspec
    def scenephot_instruments(self) -> list[type[Instrument]]:
        """Choices for `instrument`."""

    @hookspec
    def scenephot_exporters(self) -> list[type[Exporter]]:
        """Choices for `exporters`."""

    @hookspec
    def scenephot_catalog_sources(self) -> list[type[CatalogSource]]:
        """Choices for `calibration.catalog`, in place of a file."""

    @hookspec
    def scenephot_template_sources(self) -> list[type[TemplateSource]]:
        """Choices for `templates`, in place of files."""

    @hookspec
    def scenephot_effects(self) -> list[type[Effect]]:
        """Keys of `effects`. Each that needs no option is tried on every run."""

    @hookspec
    def scenephot_readers(self) -> list[type[Reader]]:
        """File formats. Each is asked whether it recognises a file."""


KINDS: dict[str, tuple[str, type[Component]]] = {
    "psf": ("scenephot_psf_models", PSFModel),
    "transform": ("scenephot_transforms", Transform),
    "solver": ("scenephot_solvers", Solver),
    "correction": ("scenephot_corrections", Correction),
    "instrument": ("scenephot_instruments", Instrument),
    "exporter": ("scenephot_exporters", Exporter),
    "catalog": ("scenephot_catalog_sources", CatalogSource),
    "template": ("scenephot_template_sources", TemplateSource),
    "effect": ("scenephot_effects", Effect),
    "reader": ("scenephot_readers", Reader),
}
"""The hook and the base class of each kind of component."""

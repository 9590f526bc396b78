"""The hooks. Each only offers classes; the user's config picks among them."""

from scenephot.plugin import (
    CatalogSource,
    Correction,
    Effect,
    Instrument,
    PSFModel,
    Solver,
    TemplateSource,
    Transform,
    hookimpl,
)
from scenephot_example.aperture import Aperture
from scenephot_example.archives import Sdss, TwoMass
from scenephot_example.gaussians import Gaussians
from scenephot_example.illumination import Illumination
from scenephot_example.kmtnet import KMTNet
from scenephot_example.radial import Radial
from scenephot_example.rows import UnevenRows


@hookimpl
def scenephot_instruments() -> list[type[Instrument]]:
    return [KMTNet]


@hookimpl
def scenephot_psf_models() -> list[type[PSFModel]]:
    return [Gaussians]


@hookimpl
def scenephot_transforms() -> list[type[Transform]]:
    return [Radial]


@hookimpl
def scenephot_solvers() -> list[type[Solver]]:
    return [Aperture]


@hookimpl
def scenephot_corrections() -> list[type[Correction]]:
    return [Illumination]


@hookimpl
def scenephot_effects() -> list[type[Effect]]:
    return [UnevenRows]


@hookimpl
def scenephot_catalog_sources() -> list[type[CatalogSource]]:
    return [TwoMass]


@hookimpl
def scenephot_template_sources() -> list[type[TemplateSource]]:
    return [Sdss]

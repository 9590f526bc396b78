"""Everything that a plugin imports. The built-in plugins use nothing else."""

from scenephot._conventions.header import Header
from scenephot._core.archive import Archive, CatalogSource, CatalogStars, SkyRegion, TemplateSource
from scenephot._core.correction import Calibrators, Corrected, Correction
from scenephot._core.effect import Effect, Sightings
from scenephot._core.errors import InputError, Unusable
from scenephot._core.exporter import DataSetExporter, Exporter, LightCurve
from scenephot._core.fitting import LinearFit, fit_with_priors, robust_fit
from scenephot._core.frame import Frame
from scenephot._core.hooks import hookimpl
from scenephot._core.instrument import Instrument
from scenephot._core.noise import excess_scatter, pixel_weight
from scenephot._core.numerics import Array, Parameters, monomials
from scenephot._core.paths import ConfigPath
from scenephot._core.psf import PSFModel, StarStamps
from scenephot._core.reader import Alert, Reader, StoredImage
from scenephot._core.scene import Layout, Scene, SceneFit, Source, Stamps
from scenephot._core.solver import Solver
from scenephot._core.transform import Transform

__all__ = [
    "Alert",
    "Archive",
    "Array",
    "Calibrators",
    "CatalogSource",
    "CatalogStars",
    "ConfigPath",
    "Corrected",
    "Correction",
    "DataSetExporter",
    "Effect",
    "Exporter",
    "Frame",
    "Header",
    "InputError",
    "Instrument",
    "Layout",
    "LightCurve",
    "LinearFit",
    "PSFModel",
    "Parameters",
    "Reader",
    "Scene",
    "SceneFit",
    "Sightings",
    "SkyRegion",
    "Solver",
    "Source",
    "Stamps",
    "StarStamps",
    "StoredImage",
    "TemplateSource",
    "Transform",
    "Unusable",
    "excess_scatter",
    "fit_with_priors",
    "hookimpl",
    "monomials",
    "pixel_weight",
    "robust_fit",
]

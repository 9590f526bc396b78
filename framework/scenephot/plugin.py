"""Everything that a plugin imports. The built-in plugins use nothing else."""

from scenephot._calibration.correction import Calibrators, Corrected, Correction
from scenephot._errors import InputError, Unusable
from scenephot._frame.psf_model import PSFModel, StarStamps
from scenephot._inputs.header import Header
from scenephot._inputs.instrument import Instrument
from scenephot._numerics import Array, LinearFit, Parameters, monomials, robust_fit
from scenephot._output.exporter import Exporter, LightCurve
from scenephot._plugins.hooks import hookimpl
from scenephot._plugins.paths import ConfigPath
from scenephot._scene.frame import Frame
from scenephot._scene.solver import Solver
from scenephot._scene.values import Layout, Scene, SceneFit, Stamps
from scenephot._series.transform import Transform

__all__ = [
    "Array",
    "Calibrators",
    "ConfigPath",
    "Corrected",
    "Correction",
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
    "Scene",
    "SceneFit",
    "Solver",
    "Stamps",
    "StarStamps",
    "Transform",
    "Unusable",
    "hookimpl",
    "monomials",
    "robust_fit",
]

"""Everything that a plugin imports. The built-in plugins use nothing else."""

from scenephot._errors import InputError, Unusable
from scenephot._frame.psf_model import PSFModel, StarStamps
from scenephot._numerics import Array, LinearFit, Parameters, monomials, robust_fit
from scenephot._scene.frame import Frame
from scenephot._scene.solver import Solver
from scenephot._scene.values import Layout, Scene, SceneFit, Stamps
from scenephot._series.transform import Transform

__all__ = [
    "Array",
    "Frame",
    "InputError",
    "Layout",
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
    "monomials",
    "robust_fit",
]

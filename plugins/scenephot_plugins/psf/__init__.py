"""Built-in PSF models."""

from scenephot.plugin import PSFModel, hookimpl
from scenephot_plugins.psf.moffat_residual import MoffatResidual


@hookimpl
def scenephot_psf_models() -> list[type[PSFModel]]:
    return [MoffatResidual]

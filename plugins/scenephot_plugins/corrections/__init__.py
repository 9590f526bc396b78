"""Built-in corrections."""

from scenephot.plugin import Correction, hookimpl
from scenephot_plugins.corrections.color_term import ColorTerm
from scenephot_plugins.corrections.sky_residual import SkyResidual


@hookimpl
def scenephot_corrections() -> list[type[Correction]]:
    return [ColorTerm, SkyResidual]

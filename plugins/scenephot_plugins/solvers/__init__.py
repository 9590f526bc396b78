"""Built-in photometry solvers."""

from scenephot.plugin import Solver, hookimpl
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenephot_plugins.solvers.rsp import ResampledPhotometry


@hookimpl
def scenephot_solvers() -> list[type[Solver]]:
    return [DirectPhotometry, ResampledPhotometry]

"""The `dsp` solver: direct simultaneous photometry."""

from typing import ClassVar, Literal

import numpy as np

from scenephot.plugin import Stamps
from scenephot_plugins.solvers.fitting import SceneSolver
from scenephot_plugins.solvers.host import Host

KERNEL_DAMPING = 1e-3  # where the best PSF passes less than this of a wave, it is not undone


class DirectPhotometry(SceneSolver):
    """Fits the scene to the frames' own pixels: the model is moved, never the data."""

    name: ClassVar[str] = "dsp"

    host_model: Literal["points", "kernel"] = "points"
    """`points`: a grid of point sources, drawn with each frame's PSF. `kernel`: the host at the best
    seeing, brought to each frame by a kernel that matches the two PSFs."""

    def host(self, stamps: Stamps) -> Host:
        grid = Host.on_grid(stamps, self.host_step)
        seeing = grid.response(stamps.psf, stamps.centre, int(stamps.oversample[0]))
        if self.host_model == "kernel":
            best = seeing[np.argmin(stamps.fwhm)]
            seeing = seeing * best.conj() / (np.abs(best) ** 2 + KERNEL_DAMPING**2)
        return grid.blurred(seeing)

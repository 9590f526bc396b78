"""What a third party might add for a camera: effects, one of them broken, and a PSF that follows colour."""

import numpy as np

from scenephot.plugin import Effect, hookimpl
from scenephot_example import Illumination, UnevenRows
from scenephot_plugins.psf.moffat_residual import MoffatResidual

RIPPLE_PERIOD, SIZE_PER_COLOR = 60, -0.02


class Ripple(Effect):
    name, changes, unit = "ripple", "flux", "relative flux"

    def patterns(self, seen):
        return np.sin(2 * np.pi * seen.pixel[:, 0] / RIPPLE_PERIOD)[None]


class Broken(Effect):
    name, changes = "broken", "pixels"

    def patterns(self, seen):
        return 1 / 0


class Chromatic(MoffatResidual):
    name = "chromatic"

    def for_color(self, parameters, color):
        return parameters | {"stretch": np.array(1 + SIZE_PER_COLOR * (color - 1.45))}

    def draw(self, parameters, at, dx, dy):
        stretch = float(parameters.get("stretch", 1))
        return super().draw(parameters, at, dx / stretch, dy / stretch) / stretch**2


@hookimpl
def scenephot_effects():
    return [Ripple, Broken, UnevenRows]


@hookimpl
def scenephot_psf_models():
    return [Chromatic]


@hookimpl
def scenephot_corrections():
    return [Illumination]

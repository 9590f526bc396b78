"""Built-in effects."""

from scenephot.plugin import Effect, hookimpl
from scenephot_plugins.effects.brighter_fatter import BrighterFatter
from scenephot_plugins.effects.chromatic import PSFColor, Refraction
from scenephot_plugins.effects.flat_field import (
    ChipColor,
    ChipResponse,
    FlatChange,
    Gradient,
    Illumination,
    Vignetting,
)


@hookimpl
def scenephot_effects() -> list[type[Effect]]:
    return [
        PSFColor,
        Refraction,
        BrighterFatter,
        Vignetting,
        Gradient,
        Illumination,
        ChipResponse,
        ChipColor,
        FlatChange,
    ]

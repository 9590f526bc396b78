"""Built-in effects."""

from scenephot.plugin import Effect, hookimpl
from scenephot_plugins.effects.brighter_fatter import BrighterFatter
from scenephot_plugins.effects.chromatic import PSFColor, Refraction


@hookimpl
def scenephot_effects() -> list[type[Effect]]:
    return [PSFColor, Refraction, BrighterFatter]

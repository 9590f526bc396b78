"""Built-in geometric transforms."""

from scenephot.plugin import Transform, hookimpl
from scenephot_plugins.transforms.polynomial import Polynomial


@hookimpl
def scenephot_transforms() -> list[type[Transform]]:
    return [Polynomial]

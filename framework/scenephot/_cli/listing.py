"""What `scenephot plugins` shows."""

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from scenephot._config.options import headline, options_of
from scenephot._core.hooks import KINDS
from scenephot._core.registry import Registry


def plugins_table(registry: Registry) -> RenderableType:
    """Every installed component, kind by kind, with its package and its options."""
    parts: list[RenderableType] = []
    for kind in KINDS:
        parts.append(Text(kind, "bold underline"))
        for name, component in registry.offered(kind).items():
            package = component.__module__.partition(".")[0]
            title = Text.assemble((name, "bold cyan"), (f" ({package}) ", "dim"), headline(component))
            options = Table.grid(padding=(0, 2))
            options.add_column(no_wrap=False, max_width=30, overflow="fold")
            options.add_column(overflow="fold")
            for option in options_of(component):
                setting = Text.assemble((option.key, "green"), f": {option.default}")
                options.add_row(setting, Text.assemble(option.meaning, (f" [{option.values}]", "dim")))
            parts += [
                Padding(title, (0, 0, 0, 2), expand=False),
                Padding(options, (0, 0, 0, 4), expand=False),
            ]
        parts.append(Text())
    return Group(*parts)

"""Filling a template. Everything that goes in is escaped."""

import base64
import hashlib
import math
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from scenephot._results.charts import Chart, Finder
from scenephot._results.report.drawing import draw_chart
from scenephot._version import __version__

SCRIPTS = ("picker.js", "sorting.js")
Mapper = Callable[[Callable[[Any], Any], list[Any], str], list[Any]]
"""Applies a function to each chart, perhaps in parallel; the text labels the progress bar."""


def render(template: str, charts: Sequence[Chart | Finder], mapper: Mapper, **values: Any) -> str:
    """`charts` are all that `values` hold; the template shows one with `figure(chart)`."""
    drawn = dict(zip(map(id, charts), mapper(draw_chart, list(charts), "Drawing the report"), strict=True))
    environment = Environment(
        loader=PackageLoader("scenephot._results.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = _number
    script = "".join(
        (files(__package__) / "templates" / name).read_text(encoding="utf-8") for name in SCRIPTS
    )
    environment.globals |= {
        "drawn": lambda chart: drawn[id(chart)],
        "version": __version__,
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return environment.get_template(template).render(**values)


def _number(value: float | None, form: str = ".3g") -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, form)

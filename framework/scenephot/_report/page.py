"""Filling a template. Everything that goes in is escaped."""

import math
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from scenephot._pipeline.workers import Workers
from scenephot._report.charts import Chart
from scenephot._report.drawing import draw_chart
from scenephot._version import __version__


def render(template: str, charts: list[Chart], workers: Workers, **values: Any) -> str:
    """`charts` are all that `values` hold; the template shows one with `figure(chart)`."""
    drawn = dict(zip(map(id, charts), workers.map(draw_chart, charts, "Drawing the report"), strict=True))
    environment = Environment(
        loader=PackageLoader("scenephot._report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = _number
    environment.globals |= {"picture": lambda chart: drawn[id(chart)], "version": __version__}
    return environment.get_template(template).render(**values)


def _number(value: float | None, form: str = ".3g") -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, form)

"""Running both sides on one reduction, and writing what compares them."""

from scenephot._comparison.figures import comparison_table
from scenephot._comparison.pairing import pair_curves
from scenephot._comparison.result import Comparison
from scenephot._config.models import Config
from scenephot._errors import ScenephotError
from scenephot._output.atomic import locked
from scenephot._output.folder import open_folder
from scenephot._pipeline.analysis import analyse
from scenephot._pipeline.context import Context
from scenephot._pipeline.publishing import publish


def run_sides(shared: Context, configs: dict[str, Config], report: bool) -> Comparison:
    root, sides = shared.config.output, {}
    for name, config in configs.items():
        with locked(config.output):
            context = shared.another(config)
            sides[name] = publish(context, analyse(context), report)
    pairs = pair_curves(*sides.values())
    if not pairs:
        raise ScenephotError(
            f"no target was measured by both sides on the same images; their results are in {root}"
        )
    table = comparison_table(pairs, sides)
    page = "comparison.html" if (root / "summary.json").exists() else "report.html"  # a run's report is kept
    with open_folder(root, owned=[page]) as folder:
        folder.table("comparison.ecsv", table)
        if report:
            from scenephot._report.comparison import comparison_report

            folder.text(page, comparison_report(table, pairs, sides, shared.workers))
    return Comparison(root, table, sides, root / page if report else None)

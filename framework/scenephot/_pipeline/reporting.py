"""The report and the figures. Only a run that asks for them imports this, and with it matplotlib."""

from collections.abc import Mapping
from contextlib import suppress

from scenephot._core.errors import Unusable
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._pipeline.execution.context import Context
from scenephot._results.analysis import Analysis
from scenephot._results.charts import Finder
from scenephot._results.diagnostics.finding import Finding
from scenephot._results.files.folder import Folder
from scenephot._results.report.curves import paper_chart
from scenephot._results.report.drawing import draw_for_paper
from scenephot._results.report.finder import finder_chart
from scenephot._results.report.run import MOST_CURVES, run_report, tables_of
from scenephot._results.result import Result

MOST_FINDERS = 3  # one for each patch of sky


def write_report(
    context: Context,
    analysis: Analysis,
    result: Result,
    findings: Mapping[str, Mapping[str, Finding]],
    injection: Finding | None,
    folder: Folder,
) -> None:
    """The figures' names are added to the summary."""
    targets = [one.target for one in analysis.measured[:MOST_CURVES]]
    charts = [paper_chart(tables_of(result, one.name)) for one in targets]
    for target, files in zip(
        targets, context.workers.map(draw_for_paper, charts, "Drawing the figures"), strict=True
    ):
        for suffix, content in files.items():
            name = f"figures/{target.file_stem}{suffix}"
            folder.path(name).write_bytes(content)
            result.summary["targets"][target.name]["files"][f"figure_{suffix[1:]}"] = name
    page = run_report(result, analysis, findings, injection, _finders(analysis), context.workers.map)
    folder.text("report.html", page)


def _finders(analysis: Analysis) -> list[Finder]:
    """Each in the band in which its field's first target is seen best. With no sky, there is none."""
    finders = []
    for field in analysis.inputs.fields[:MOST_FINDERS]:
        names = {target.name for target in field.targets}
        if measured := [
            one for one in analysis.measured if one.target.name in names and not one.target.pixel
        ]:
            band = max(measured[0].curves.items(), key=lambda pair: pair[1].snr)[0]
            with suppress(Unusable):  # the file may have gone since it was measured
                finders.append(
                    finder_chart(band, [one for one in measured if band in one.curves], read_pixels)
                )
    return finders

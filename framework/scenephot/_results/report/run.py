"""report.html of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from scenephot._results.analysis import Analysis
from scenephot._results.charts import Chart, Finder, Panel, Points
from scenephot._results.diagnostics.finding import Finding
from scenephot._results.report.alerts import alert_chart
from scenephot._results.report.curves import Tables, group_chart, light_curve_charts, nightly_rows
from scenephot._results.report.errors import budget_tables
from scenephot._results.report.page import Mapper, render
from scenephot._results.report.points import exclusion_line, pickers
from scenephot._results.report.stamps import psf_columns, scene_columns
from scenephot._results.report.survey import survey_charts
from scenephot._results.report.targets import TargetRow, target_rows
from scenephot._results.result import Result
from scenephot._results.tables.groups import fitted_together
from scenephot._results.words import caveats, correlation_in_words
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured

# These keep the page small whatever the run; the tables on disk have everything.
MOST_CURVES, MOST_SCENES, MOST_BANDS, MOST_ROWS, MOST_CONFIG_LINES = 100, 100, 12, 2000, 2000
MOST_SURVEY_CURVES = 8  # the most doubtful; drawing a target takes longer than measuring it
MOST_NIGHTS = 500  # of one target
SIZE_RANGE = 2.5  # of the plot of sizes, in units of the stars' size


@dataclass(frozen=True)
class _Contents:
    """Which targets the report shows in full, and a survey's table of all of them."""

    shown: list[Measured]
    rows: list[TargetRow]  # empty if there is one patch of sky

    @classmethod
    def of(cls, result: Result, analysis: Analysis) -> "_Contents":
        if len(analysis.inputs.fields) < 2:
            return cls(analysis.measured[:MOST_CURVES], [])
        rows, measured = target_rows(result, analysis), {one.target.name: one for one in analysis.measured}
        return cls([measured[row.name] for row in rows if row.name in measured][:MOST_SURVEY_CURVES], rows)


def run_report(
    result: Result,
    analysis: Analysis,
    findings: Mapping[str, Mapping[str, Finding]],
    injection: Finding | None,
    finders: Sequence[Finder],
    mapper: Mapper,
) -> str:
    targets = result.summary["targets"]
    contents = _Contents.of(result, analysis)
    doubts = {row.name: row.doubts for row in contents.rows if row.doubts}
    curves: dict[str, dict[str, Any]] = {
        name: {
            "number": number,
            "doubts": doubts.get(name, []),
            "charts": light_curve_charts(tables_of(result, name)),
            "nights": list(nightly_rows(result.nightly[name][:MOST_NIGHTS])),
            "night_count": len(result.nightly[name]),
            "budgets": budget_tables(result.errors[name], result.lightcurves[name]),
            "caveats": caveats(targets[name]),
            "alerts": alert_chart(one),
        }
        for number, (name, one) in enumerate((one.target.name, one) for one in contents.shown)
    }
    groups = [
        _group(members, result)
        for members in fitted_together(analysis.measured)
        if any(one.target.name in curves for one in members)
    ]
    grouped = {name for group in groups for name in group["members"]}
    lone = [one for one in analysis.measured if one.target.name not in grouped]
    pairs = [(one.target.name, band, curve) for one in lone for band, curve in one.curves.items()]
    shown_pairs = [pair for pair in pairs if pair[0] in curves]
    scenes = [
        (name, band.series.band, *scene_columns(band, curve))
        for name, band, curve in shown_pairs[:MOST_SCENES]
    ]
    bands: dict[str, dict[str, Any]] = {
        key: {"selection": _selection_chart(band), "psf": psf_columns(band), "findings": findings[key]}
        for key, band in _richest_patches(analysis)[:MOST_BANDS]
        if band.series.has_stars
    }
    every_finding = [*(one for key in bands for one in findings[key].values()), *filter(None, [injection])]
    overview = survey_charts(analysis, list(doubts)) if contents.rows else []
    survey = {"charts": overview, "rows": contents.rows, "patches": len(analysis.inputs.fields)}
    charts = [
        *overview,
        *(chart for curve in curves.values() for chart in curve["charts"]),
        *filter(None, (curve["alerts"] for curve in curves.values())),
        *(band["selection"] for band in bands.values()),
        *(chart for finding in every_finding for chart in finding.charts),
        *(group["chart"] for group in groups),
        *finders,
    ]
    frames = result.frames[np.argsort(result.frames["used"], kind="stable")[:MOST_ROWS]]
    config = yaml.safe_dump(
        result.summary["config"], sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    return render(
        "run.html",
        charts,
        mapper,
        summary=result.summary,
        curves=curves,
        pickers=pickers(result, contents.shown),
        survey=survey if overview else None,
        most_rows=MOST_ROWS,
        exclusion=exclusion_line(result.summary["config"]),
        finders=finders,
        scenes=scenes,
        scene_count=len(pairs),
        bands=bands,
        injection=injection,
        frames=frames,
        config=config.splitlines(),
        most_config_lines=MOST_CONFIG_LINES,
        groups=groups,
    )


def _richest_patches(analysis: Analysis) -> list[tuple[str, Band]]:
    """For each band, the patch of sky with the most stars, and its name. The others are much alike."""
    return [
        max(patches.items(), key=lambda patch: len(patch[1].magnitude))
        for patches in analysis.patches.values()
    ]


def tables_of(result: Result, name: str) -> Tables:
    return Tables(result.lightcurves[name], result.nightly[name], result.off.get(name))


def _group(members: Sequence[Measured], result: Result) -> dict[str, Any]:
    """Every member's pictures are the whole group's scene, so the first one's are shown."""
    names = [one.target.name for one in members]
    return {
        "members": names,
        "chart": group_chart({name: tables_of(result, name) for name in names}),
        "scenes": [
            (band.series.band, *scene_columns(band, curve)) for band, curve in members[0].curves.items()
        ],
        "words": correlation_in_words(result.groups[names[0]]),
    }


def _selection_chart(band: Band) -> Chart:
    series = band.series
    reduction = series.exposures[series.reference].reduction
    objects, stars = reduction.objects, reduction.objects[reduction.stars.index]
    selection = [
        Points(objects.flux, objects.size, None, "objects", "faint"),
        Points(stars.flux, stars.size, None, "stars"),
    ]
    x, y = series.astrometry.position.T
    kinds = {
        "steady": band.ratios.steady,
        "unsteady": ~band.ratios.steady,
        "moving": series.astrometry.motion.any(axis=1),
    }
    places = [
        Points(x[rows], y[rows], None, kind, color=n)
        for n, (kind, rows) in enumerate(kinds.items())
        if rows.any()
    ]
    panels = [
        Panel(
            "flux (counts)",
            "size σ (pixels)",
            selection,
            None,
            log_x=True,
            y_range=(0, SIZE_RANGE * reduction.iq),
        ),
        Panel("x (pixels)", "y (pixels)", places, None),
        Panel(
            "time (MJD)", "FWHM (pixels)", [Points(series.mjd[band.frames], series.fwhm[band.frames])], None
        ),
    ]
    return Chart("The stars of the reference frame, where the series' stars lie, and the seeing.", panels)

"""report.html of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml

from scenephot._results.analysis import Analysis
from scenephot._results.charts import Chart, Finder, Panel, Points
from scenephot._results.diagnostics.finding import Finding
from scenephot._results.report.curves import Tables, group_chart, light_curve_charts, nightly_rows
from scenephot._results.report.errors import budget_tables
from scenephot._results.report.page import Mapper, render
from scenephot._results.report.points import exclusion_line, pickers
from scenephot._results.report.stamps import psf_columns, scene_columns
from scenephot._results.result import Result
from scenephot._results.tables.groups import fitted_together
from scenephot._results.words import caveats, correlation_in_words
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured

# These keep the page small whatever the run; the tables on disk have everything.
MOST_CURVES, MOST_SCENES, MOST_BANDS, MOST_ROWS, MOST_CONFIG_LINES = 100, 100, 12, 2000, 2000
MOST_FIELDS = 4  # whose stars and diagnostics are drawn
MOST_NIGHTS = 500  # of one target
SIZE_RANGE = 2.5  # of the plot of sizes, in units of the stars' size


def run_report(
    result: Result,
    analysis: Analysis,
    findings: Mapping[str, Mapping[str, Finding]],
    injection: Finding | None,
    finders: Sequence[Finder],
    mapper: Mapper,
) -> str:
    targets = result.summary["targets"]
    curves: dict[str, dict[str, Any]] = {
        name: {
            "charts": light_curve_charts(tables_of(result, name)),
            "nights": list(nightly_rows(result.nightly[name][:MOST_NIGHTS])),
            "night_count": len(result.nightly[name]),
            "budgets": budget_tables(result.errors[name], result.lightcurves[name]),
            "caveats": caveats(targets[name]),
        }
        for name in list(targets)[:MOST_CURVES]
    }
    groups = [_group(members, result) for members in fitted_together(analysis.measured)[:MOST_CURVES]]
    grouped = {name for group in groups for name in group["members"]}
    lone = [one for one in analysis.measured if one.target.name not in grouped]
    pairs = [(one.target.name, band, curve) for one in lone for band, curve in one.curves.items()]
    scenes = [
        (name, band.series.band, *scene_columns(band, curve)) for name, band, curve in pairs[:MOST_SCENES]
    ]
    bands: dict[str, dict[str, Any]] = {
        key: {"selection": _selection_chart(band), "psf": psf_columns(band), "findings": findings[key]}
        for key, band in _shown_bands(analysis.bands).items()
    }
    every_finding = [*(one for key in bands for one in findings[key].values()), *filter(None, [injection])]
    charts = [
        *(chart for curve in curves.values() for chart in curve["charts"]),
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
        pickers=pickers(result, analysis.measured[:MOST_CURVES]),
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


def _shown_bands(bands: Mapping[str, Band]) -> dict[str, Band]:
    """Those of the first fields. A mosaic has a field for each CCD, and their diagnostics are much alike."""
    fields = {key: key.removeprefix(band.series.band) for key, band in bands.items()}
    first = list(dict.fromkeys(fields.values()))[:MOST_FIELDS]
    return dict([(key, band) for key, band in bands.items() if fields[key] in first][:MOST_BANDS])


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

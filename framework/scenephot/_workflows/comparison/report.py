"""The report of a comparison."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import Table

from scenephot._results.charts import Chart, Panel, Points, trend
from scenephot._results.report.curves import flux_label
from scenephot._results.report.page import Mapper, render
from scenephot._results.report.run import MOST_CURVES, MOST_ROWS
from scenephot._results.result import Result
from scenephot._workflows.comparison.pairing import Pair


def comparison_report(
    table: Table, pairs: Sequence[Pair], sides: Mapping[str, Result], mapper: Mapper
) -> str:
    a, b = sides
    curves = [
        _overlay(pair, a, b, flux_label(sides[b].lightcurves[pair.name])) for pair in pairs[:MOST_CURVES]
    ]
    trends = _trends(table, pairs, f"{a} − {b}")
    warnings = [f"{name}: {warning}" for name, side in sides.items() for warning in side.summary["warnings"]]
    return render(
        "comparison.html",
        [*curves, *trends],
        mapper,
        meta=table.meta,
        rows=table[:MOST_ROWS],
        count=len(table),
        curves=curves,
        trends=trends,
        lines=warnings,
    )


def _overlay(pair: Pair, a: str, b: str, label: str) -> Chart:
    errors = np.sqrt(np.einsum("sii->si", pair.covariance))
    sides = [
        Points(pair.time, pair.flux[1], errors[1], b),
        Points(pair.time, pair.flux[0], errors[0], a, style="open", color=1),
    ]
    difference = [Points(pair.time, (pair.flux[0] - pair.flux[1]) / pair.error)]
    panels = [Panel("", label, sides), Panel("time (MJD)", f"{a} − {b} (σ)", difference)]
    return Chart(f"{pair.name}, {pair.band}", panels, stacked=True)


def _trends(table: Table, pairs: Sequence[Pair], what: str) -> list[Chart]:
    flux, error = np.hstack([pair.flux for pair in pairs]), np.hstack([pair.error for pair in pairs])
    iq, host = np.hstack([pair.iq for pair in pairs]), np.hstack([pair.host_flux for pair in pairs])
    pull = (flux[0] - flux[1]) / error
    spread = np.full(len(pull), pull.std() + 1e-9)
    exposures = [
        trend("S/N of the exposure", f"{what} (σ)", flux.mean(axis=0) / error, pull, spread, log_x=True),
        trend("IQ (σ, pixels)", f"{what} (σ)", iq, pull, spread),
        trend("host flux under the PSF (σ)", f"{what} (σ)", host / error, pull, spread),
    ]
    value, error, snr = (np.array(table[name]) for name in ("amplitude_mmag", "amplitude_err_mmag", "snr"))
    amplitudes = [
        Panel("S/N of the light curve", f"{what} (mmag)", [Points(snr, value, error)], log_x=True),
        Panel(
            "host flux under the PSF (flux units)",
            f"{what} (mmag)",
            [Points(np.array(table["host_flux"]), value, error)],
        ),
    ]
    return [
        Chart("The difference on each exposure, in units of its flux error.", exposures),
        Chart("The difference in each light curve's amplitude.", amplitudes),
    ]

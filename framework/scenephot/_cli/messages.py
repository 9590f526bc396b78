"""What the terminal is told when a run ends. Results go to stdout, and warnings to stderr."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable

from astropy.table import Table

from scenephot._results.comparison import Comparison
from scenephot._results.result import Result
from scenephot._results.words import SYSTEMS, date_of, effects_in_words, magnitude_in_words, some_of

MOST_LINES = 12


def warn(warnings: Iterable[str], targets: Iterable[str] = ()) -> None:
    """Warnings that differ only in which of the `targets` they start with share a line."""
    longest_first, named = sorted(targets, key=len, reverse=True), defaultdict[str, list[str]](list)
    for warning in warnings:
        name = next((name for name in longest_first if warning.startswith(f"{name} ")), "")
        named[warning.removeprefix(name)].append(name)
    lines = [
        f"warning: {first}{text} (likewise {some_of(others)})" if others else f"warning: {first}{text}"
        for text, (first, *others) in named.items()
    ]
    for line in _shortened(lines):
        print(line, file=sys.stderr)


def show_result(result: Result) -> None:
    """It opens with any band that was lost, and ends with the latest magnitudes, warnings and the report."""
    summary, lines, latest = result.summary, [], []
    for lost in _shortened(summary["lost_bands"]):
        print(lost[0].upper() + lost[1:], flush=True)
    for remark in (*summary["remarks"], *effects_in_words(summary["bands"])):
        print(f"note: {remark}", file=sys.stderr)
    for name, target in summary["targets"].items():
        snr = {found["band_group"]: found["snr"] for found in target["bands"].values()}
        bands = ", ".join(f"{band} (S/N {value:.0f})" for band, value in snr.items())
        losses = f"{target['flagged_points']} flagged, {target['lost_frames']} of its frames lost"
        lines.append(f"{name}: {target['exposures']} points in {bands}; {losses}")
        latest += _latest_magnitudes(name, result.nightly[name])
    frames = summary["frames"]
    lines = [*_shortened(lines), f"{frames['used']} of {frames['input']} frames were used."]
    if injection := summary.get("injection"):
        lines.append(injection["verdict"])
    if latest:
        lines += ["Latest magnitudes:", *(f"  {line}" for line in _shortened(latest, "lightcurves/"))]
    print("\n".join(lines), flush=True)
    warn(summary["warnings"], summary["targets"])
    report = result.output / "report.html"
    print(f"Report: {report}" if report.exists() else f"Results: {result.output}")


def _latest_magnitudes(name: str, nightly: Table) -> list[str]:
    last = {row["band_group"]: row for row in nightly}
    return [
        f"{name}: {band} {'= ' if math.isfinite(row['mag']) else ''}{magnitude_in_words(row)} "
        f"({SYSTEMS.get(row['zpsys'], row['zpsys'])}) on {date_of(row['time'])}, MJD {row['time']:.2f}"
        for band, row in last.items()
    ]


def show_comparison(comparison: Comparison) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    meta = comparison.table.meta
    warn(dict.fromkeys(warning for side in comparison.sides.values() for warning in side.summary["warnings"]))
    a, b = comparison.sides
    headings = (f"{a} − {b} (mmag)", "apart (mas)", f"errors {a}/{b}", f"night χ² {a}, {b}")
    targets = Grid("target", "band", "S/N", *headings, box=box.SIMPLE_HEAD)
    for row in sorted(comparison.table, key=lambda row: -row["snr"])[:MOST_LINES]:
        amplitude = f"{row['amplitude_mmag']:+.1f} ± {row['amplitude_err_mmag']:.1f}"
        chi2 = f"{row['night_chi2_a']:.2f}, {row['night_chi2_b']:.2f}"
        cells = (
            f"{row['snr']:.0f}",
            amplitude,
            f"{row['position_mas']:.1f}",
            f"{row['error_ratio']:.3f}",
            chi2,
        )
        targets.add_row(row["name"], row["band"], *("–" if "nan" in cell else cell for cell in cells))
    if len(comparison.table) > MOST_LINES:
        targets.caption = f"and {len(comparison.table) - MOST_LINES} fainter ones, in comparison.ecsv"
    sides = Grid("side", "night χ²", "stars repeat to (mmag)", "seconds", box=box.SIMPLE_HEAD)
    for name, side in meta["sides"].items():
        figures = (side[key] for key in ("night_chi2", "star_repeatability_mmag", "seconds"))
        sides.add_row(name, *("–" if value is None else f"{value:.2f}" for value in figures))
    Console(markup=False, emoji=False, highlight=False).print(targets, sides)
    print(comparison.verdict)
    print(f"Report: {comparison.report}" if comparison.report else f"Results: {comparison.output}")


def _shortened(lines: list[str], place: str = "summary.json") -> list[str]:
    if len(lines) <= MOST_LINES + 1:
        return lines
    return [*lines[:MOST_LINES], f"... and {len(lines) - MOST_LINES} more, in {place}"]

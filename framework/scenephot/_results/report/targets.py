"""A survey's table of targets, with the doubtful ones first."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from scenephot._results.analysis import Analysis
from scenephot._results.report.curves import FAULTS
from scenephot._results.result import Result
from scenephot._results.warnings import FALSE_ALARM, each_targets_warnings
from scenephot._stages.scene.positions import Measured


@dataclass(frozen=True)
class TargetRow:
    name: str
    doubts: list[str]
    ra: float = np.nan
    dec: float = np.nan
    points: int = 0
    flagged: int = 0
    snr: float = np.nan  # of all its bands together
    night_chi2: float = np.nan  # per degree of freedom
    chance: float = 1.0  # of so high a χ² from honest errors


def target_rows(result: Result, analysis: Analysis) -> list[TargetRow]:
    """Those that were not measured, then by their number of warnings, then by how their nights agree."""
    lost = [TargetRow(name, [f"was not measured: {why}"]) for name, why in analysis.unmeasured.items()]
    warnings = each_targets_warnings(analysis)
    rows = [_row(result, one, warnings[one.target.name]) for one in analysis.measured]
    return lost + sorted(rows, key=lambda row: (-len(row.doubts), row.chance))


def _row(result: Result, one: Measured, doubts: list[str]) -> TargetRow:
    points, nights = result.lightcurves[one.target.name], result.nightly[one.target.name]
    chi2, dof = float(np.sum(nights["chi2"])), int(np.sum(nights["dof"]))
    chance = float(special.chdtrc(dof, chi2)) if dof else 1.0
    if chance < FALSE_ALARM:
        doubts = [*doubts, "differs between exposures of the same night by more than its errors"]
    return TargetRow(
        name=one.target.name,
        doubts=doubts,
        ra=points.meta["ra"],
        dec=points.meta["dec"],
        points=len(points),
        flagged=int(np.count_nonzero(np.array(points["flags"]) & FAULTS)),
        snr=float(np.linalg.norm([curve.snr for curve in one.curves.values()])),
        night_chi2=chi2 / dof if dof else np.nan,
        chance=chance,
    )

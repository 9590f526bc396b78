"""The light curves of targets that were fitted together, in one table with their joint covariance."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
from astropy.table import Table, vstack
from scipy.linalg import block_diag

from scenephot._results.fluxes import flux_scale
from scenephot._results.tables.curves import rows_of
from scenephot._stages.scene.positions import Measured
from scenephot._version import FORMAT_VERSION


def fitted_together(measured: Sequence[Measured]) -> list[list[Measured]]:
    """The sets of two or more targets that shared a scene in any band, each in the order of `measured`."""
    together = {one.target.name: {one.target.name} for one in measured}
    for one in measured:
        for other in {name for curve in one.curves.values() for name in curve.shared} & together.keys():
            joined = together[one.target.name] | together[other]
            together |= dict.fromkeys(joined, joined)
    groups: dict[str, list[Measured]] = {}
    for one in measured:
        groups.setdefault(min(together[one.target.name]), []).append(one)
    return [group for group in groups.values() if len(group) > 1]


def group_tables(measured: Sequence[Measured], curves: Mapping[str, Table]) -> dict[str, Table]:
    """A table for each group, by the name of its first member."""
    return {group[0].target.name: _group_table(group, curves) for group in fitted_together(measured)}


def _group_table(group: Sequence[Measured], curves: Mapping[str, Table]) -> Table:
    """The members' light curves `curves`, one after another, with a `target` column and one `fluxcov`."""
    names = [one.target.name for one in group]
    table = vstack(
        [curves[name][_without_covariance(curves[name])] for name in names], metadata_conflicts="silent"
    )
    table.add_column(np.repeat(names, [len(curves[name]) for name in names]), name="target", index=0)
    covariance = block_diag(*(np.asarray(curves[name]["fluxcov"]) for name in names))
    starts = np.cumsum([0, *(len(curves[name]) for name in names)])
    parts = [
        (one.target.name, band, curve, start + rows_of(curves[one.target.name], band, curve))
        for one, start in zip(group, starts, strict=False)
        for band, curve in one.curves.items()
    ]
    for (name, band, curve, rows), (other, its_band, its, columns) in permutations(parts, 2):
        if band is its_band and other in curve.shared and name in its.shared:
            between = curve.shared[other] + curve.errors.budget.between(its.errors.budget)
            covariance[np.ix_(rows, columns)] = between * flux_scale(band) ** 2
    table.add_column(covariance, name="fluxcov", index=table.colnames.index("zpsys") + 1)
    table.meta = {"format_version": FORMAT_VERSION, "members": names}
    return table


def _without_covariance(curve: Table) -> list[str]:
    return [name for name in curve.colnames if name != "fluxcov"]

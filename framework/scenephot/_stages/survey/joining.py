"""Which patches of sky share a zero point, and how their counts compare."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from scenephot._stages.scene.band import Band
from scenephot._stages.survey.solution import Solved


def joined_patches(patches: dict[Band, Sequence[Solved]]) -> list[dict[Band, float]]:
    """For each field, its patches and their reference counts per count of the first one's.

    Patches are one field if the solution joins them and they have the same cameras: their fluxes are for the
    mean passband of their cameras, and one colour term must serve them all.
    """
    fields: dict[object, dict[Band, float]] = defaultdict(dict)
    for band, solved in patches.items():
        field, log_unit = _place(band, max(solved, key=lambda one: len(one.view.frames)))
        fields[field][band] = log_unit
    return [
        {band: float(np.exp(log_unit - next(iter(own.values())))) for band, log_unit in own.items()}
        for own in fields.values()
    ]


def _place(band: Band, main: Solved) -> tuple[object, float]:
    """A key for the patch's field, and ln of the patch's counts per unit of its `main` camera's solution.

    A patch that the solution does not reach is a field by itself.
    """
    if main.modes is None or main.field < 0:
        return band, 0.0
    log_flux = np.log(band.ratios.flux, where=band.ratios.steady, out=np.full(len(band.color), np.nan))
    log_unit, weight = log_flux - main.log_flux, main.view.star_weight
    known = np.isfinite(log_unit) & (weight > 0)
    if not known.any():
        return band, 0.0
    field = main.modes.name, main.field, frozenset(band.series.cameras)
    return field, float(np.average(log_unit[known], weights=weight[known]))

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
        main = max(solved, key=lambda one: len(one.view.frames), default=None)
        if main is None or main.modes is None or main.field < 0:
            fields[band][band] = 0.0
            continue
        log_unit = np.log(band.ratios.flux, where=band.ratios.steady, out=np.full(len(band.color), np.nan))
        log_unit -= main.log_flux
        known = np.isfinite(log_unit) & (main.view.star_weight > 0)
        key = (main.modes.name, main.field, frozenset(band.series.cameras)) if known.any() else band
        fields[key][band] = (
            np.average(log_unit[known], weights=main.view.star_weight[known]) if known.any() else 0.0
        )
    return [
        {band: float(np.exp(log_unit - next(iter(own.values())))) for band, log_unit in own.items()}
        for own in fields.values()
    ]

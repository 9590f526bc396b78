"""errors/<name>.ecsv: each point's error, term by term."""

from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import MMAG_PER_FRACTION
from scenephot._results.fluxes import LEAST_SNR, flux_scale
from scenephot._results.tables.curves import rows_of
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.targets import Curve
from scenephot._version import FORMAT_VERSION


def error_table(one: Measured, exposures: Table) -> Table:
    """With the rows of the light curve `exposures`, and a column in flux for each term of the budget."""
    table = Table(exposures["time", "band", "image"], meta={})
    for band, curve in one.curves.items():
        for name, error in curve.errors.budget.errors().items():
            if name not in table.colnames:
                table[name] = 0.0
            table[name][rows_of(exposures, band, curve)] = error * flux_scale(band)
    brightness = {band.series.group: _of_brightness(curve) for band, curve in one.curves.items()}
    table.meta = {"format_version": FORMAT_VERSION, "name": one.target.name, "brightness_mmag": brightness}
    return table


def _of_brightness(curve: Curve) -> dict[str, Any] | None:
    """Each term's error on the amplitude of the whole light curve, and the zero point's, in mmag."""
    if curve.snr < LEAST_SNR:
        return None
    weight = np.linalg.solve(curve.covariance, curve.flux)
    terms = curve.errors.budget.errors_of_sum(MMAG_PER_FRACTION * weight / (weight @ curve.flux))
    return (
        terms | {"zero_point": 1000 * curve.errors.zero_point}
        if np.isfinite(curve.errors.zero_point)
        else terms
    )

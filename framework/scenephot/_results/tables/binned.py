"""A light curve in bins of any number of days."""

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import Array
from scenephot._stages.calibration.nightly import averages, find_nights

LEAST_VARIANCE = 1e-6  # of a point's whole variance, which keeps every weight finite


def binned_table(curve: Table, errors: Table | None, days: float, limit_sigma: float) -> Table:
    """A row per bin and band, with the columns of the nightly table.

    A bin's flux is a weighted mean of its own exposures, and `fluxcov` is carried through those means whole.
    Weights from the inverse of the covariance would mix the bins of a source that changes within them.

    Parameters
    ----------
    curve : Table
        The exposures.
    errors : Table or None
        Their budget. Its term `sky` gives weights that do not depend on the fluxes. Without that, the
        weights come from each point's own error.
    """
    own = curve["fluxerr_point"] if "fluxerr_point" in curve.colnames else curve["fluxerr"]
    sky = (
        np.asarray(errors["sky"]) if errors is not None and "sky" in errors.colnames else np.zeros(len(curve))
    )
    variance = np.maximum(
        np.where(sky > 0, sky, own) ** 2, LEAST_VARIANCE * np.asarray(curve["fluxerr"]) ** 2
    )
    # A release that did not record whether cameras may be averaged has them kept apart.
    apart = [one.get("band_group") for one in curve.meta["bands"].values() if one.get("cameras_apart", True)]
    table = averages(curve, _bins(np.asarray(curve["time"]), days), np.diag(variance), limit_sigma, apart)
    table.meta["bin_days"] = float(days)
    return table


def _bins(time: Array, days: float) -> Array:
    """Each exposure's bin, counted from the first. Bins of a day or more never split a night."""
    if days < 1:
        return np.asarray((time - time.min()) // days, int)
    nights = find_nights(time)
    starts = np.array([time[nights == night].min() for night in range(nights.max() + 1)])
    return np.asarray((starts - starts[0] + 0.5) // days, int)[nights]

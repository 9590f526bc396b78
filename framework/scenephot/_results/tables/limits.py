"""Upper limits from the frames outside a target's window."""

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import Array


def with_limits(off: Table, templates: Array, sigma: float) -> Table:
    """A copy with `mag_limit`, as in a light curve.

    It is NaN where the flux is over `sigma` errors, and on `templates` (rows,), whose date says nothing.
    """
    limit = sigma * np.asarray(off["fluxerr"])
    is_limit = (np.asarray(off["flux"]) <= limit) & ~templates
    table = off.copy(copy_data=False)
    table["mag_limit"] = np.asarray(off["zp"]) - 2.5 * np.log10(np.where(is_limit, limit, np.nan))
    return table


def last_limit(curve: Table, off: Table | None) -> Table | None:
    """The row of `off` with the last limit before the first detection of `curve`.

    None if there is no such limit, or if `curve` itself starts with one.
    """
    if off is None or "mag_limit" not in off.colnames or not np.isfinite(curve["mag"][0]):
        return None
    earlier = off[(off["time"] < curve["time"][0]) & np.isfinite(off["mag_limit"])]
    return earlier[-1:] if len(earlier) else None

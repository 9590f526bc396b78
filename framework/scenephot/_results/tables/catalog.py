"""catalog.ecsv: each steady star once, with its mean magnitudes, as a catalog for a later run."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import MAG_PER_FRACTION, Array
from scenephot._results.tables.stars import sky_columns
from scenephot._stages.scene.band import Band
from scenephot._stages.survey.star_numbers import star_numbers
from scenephot._version import FORMAT_VERSION


def catalog_table(bands: Sequence[Band], color_name: str | None) -> Table | None:
    """None if no band is calibrated. Each value is from the patch of sky that measured the star best."""
    bands = [band for band in bands if band.zero_point and band.series.has_stars and band.series.on_sky]
    if not bands:
        return None
    each = [_columns(band) for band in bands]
    rows = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    star = np.concatenate(star_numbers([band.series for band in bands]))
    best_last = np.argsort(-rows["error"], kind="stable")
    steady = ~np.isin(star, star[rows["variable"]]) & np.isfinite(rows["magnitude"] + rows["error"])
    best_last = best_last[steady[best_last]]

    def by_star(name: str, among: Array) -> Array:
        column, last = np.full(star.max() + 1, np.nan), dict(zip(star[among], among, strict=True))
        column[list(last)] = rows[name][list(last.values())]
        return np.asarray(column[np.unique(star[best_last])])

    table = Table({name: by_star(name, best_last) for name in ("ra", "dec", "epoch", "pmra", "pmdec")})
    for group in dict.fromkeys(band.series.group for band in bands):
        own = best_last[rows["group"][best_last] == group]
        table[group], table[f"{group}_err"] = by_star("magnitude", own), by_star("error", own)
    if color_name and color_name not in table.colnames:
        table[color_name] = by_star("color", best_last)
    zero_points = {band.series.group: band.zero_point for band in bands if band.zero_point}
    table.meta = {
        "format_version": FORMAT_VERSION,
        "system": {group: one.system for group, one in zero_points.items()},
        "zero_point_error": {group: float(one.error) for group, one in zero_points.items()},
    }
    return table


def _columns(band: Band) -> dict[str, Array]:
    """Magnitudes are on the catalog's passband. A star with no colour is given that of the median star."""
    assert band.zero_point
    series, ratios = band.series, band.ratios
    color = np.nan_to_num(band.color, nan=0.0 if series.instrumental_color else series.median_color)
    local = band.zero_point.at(series.scaled(series.astrometry.position), color)
    flux = np.where(ratios.steady & (ratios.flux > 0), ratios.flux, np.nan)
    return sky_columns(band) | {
        "group": np.full(len(flux), series.group),
        "magnitude": band.zero_point.value - local.correction - 2.5 * np.log10(flux),
        "error": MAG_PER_FRACTION * ratios.flux_error / flux,
        "color": band.color,
        "variable": ratios.variable,
    }

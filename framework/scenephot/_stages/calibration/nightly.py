"""Nightly averages (section 9.1 of the paper), magnitudes and upper limits."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION, Array

if TYPE_CHECKING:
    from astropy.table import Table

LONGEST_NIGHT = 0.55  # days
SITE_GAP = 0.2  # days; between sites, a longer pause starts a new night


def find_nights(times: Array) -> Array:
    """Number the nights of `times` (MJD) from 0, in order of time, with no need of a longitude.

    If all times of day fit in one night, days are cut in the middle of the hours never observed.
    Otherwise there are several sites, and the series is cut at its pauses, longest first.
    """
    times = np.asarray(times, float)
    if not times.size:
        return np.zeros(0, int)
    phases = np.sort(times % 1)
    unobserved = np.diff(phases, append=phases[0] + 1)
    if unobserved.max() >= 1 - LONGEST_NIGHT:
        noon = phases[unobserved.argmax()] + unobserved.max() / 2
        return np.unique(np.floor(times - noon), return_inverse=True)[1]
    ordered = np.sort(times)
    runs, starts = np.split(ordered, np.flatnonzero(np.diff(ordered) > SITE_GAP) + 1), []
    while runs:
        run = runs.pop()
        if run[-1] - run[0] > LONGEST_NIGHT:
            middle = np.abs((run[1:] + run[:-1] - run[0] - run[-1]) / 2)
            # Of equal pauses take the central one, so that an even cadence is not peeled point by point.
            runs += np.split(run, [np.argmax(np.diff(run) - 1e-4 * middle) + 1])
        else:
            starts.append(run[0])
    return np.searchsorted(np.sort(starts), times, side="right") - 1


def nightly_average(
    curve: "Table", sky_covariance: Array, limit_sigma: float, apart: Collection[str] = ()
) -> "Table":
    """A row per night and band. The parameters are those of `averages`."""
    return averages(curve, find_nights(curve["time"]), sky_covariance, limit_sigma, apart)


def averages(
    curve: "Table", epochs: Array, sky_covariance: Array, limit_sigma: float, apart: Collection[str]
) -> "Table":
    """A row per epoch and band: F = (AᵀWA)⁻¹ AᵀW f, where A assigns exposures to `epochs` (rows,).

    W is the inverse of `sky_covariance` (rows, rows), in the units of `flux`. It holds no noise from the
    source, which would favour low fluxes. Errors and χ² come from `fluxcov`, which holds all noise.
    In the band groups that are `apart`, whose cameras' passbands differ, each camera has rows of its own.
    """
    from astropy.table import Table

    time, zp = np.asarray(curve["time"], float), np.asarray(curve["zp"], float)
    band, system = np.asarray(curve["band"], str), np.asarray(curve["zpsys"], str)
    group, camera = (np.asarray(curve.columns.get(name, band), str) for name in ("band_group", "camera"))
    passband = np.where(np.isin(group, list(apart)), camera, "")
    keys = np.rec.fromarrays([epochs, band, system, passband])
    _, first, epoch, exposures = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    member = epoch == np.arange(len(first))[:, None]  # Aᵀ

    scale = 10 ** (0.4 * (zp[first][epoch] - zp))  # to the zero point of the epoch's first row
    square = np.outer(scale, scale)
    flux = np.asarray(curve["flux"]) * scale
    covariance, sky = np.reshape(curve["fluxcov"], square.shape) * square, sky_covariance * square
    average = np.zeros(member.shape)
    for name in np.unique(group):
        rows, epochs = group == name, group[first] == name
        assign = member[np.ix_(epochs, rows)].T.astype(float)
        weighted = np.linalg.solve(sky[np.ix_(rows, rows)], assign).T
        average[np.ix_(epochs, rows)] = np.linalg.solve(weighted @ assign, weighted)
    fluxcov = average @ covariance @ average.T
    weight = member / np.diag(sky)
    flags = np.zeros(len(first), int)
    np.bitwise_or.at(flags, epoch, np.asarray(curve["flags"], int))

    mean_time = weight @ time / weight.sum(axis=1)
    order = np.argsort(mean_time, kind="stable")
    columns = {
        "time": mean_time,
        "band": band[first],
        "flux": average @ flux,
        "fluxerr": np.sqrt(np.diag(fluxcov)),
        "zp": zp[first],
        "zpsys": system[first],
        "fluxcov": ((fluxcov + fluxcov.T) / 2)[:, order],
        "flags": flags,
        "exposures": exposures,
        "chi2": np.array([night_chi2(flux[rows], covariance[np.ix_(rows, rows)]) for rows in member]),
        "dof": exposures - 1,
    }
    if "camera" in curve.colnames:
        cameras = [", ".join(dict.fromkeys(camera[rows])) for rows in member]
        columns |= {"camera": np.array(cameras), "band_group": group[first]}
    if "exptime" in curve.colnames:
        columns["exptime"] = np.array([np.sum(curve["exptime"][rows]) for rows in member])
        for name in ("airmass", "fwhm"):
            columns[name] = np.array([np.mean(curve[name][rows]) for rows in member])
    if "fluxerr_common" in curve.colnames:  # an average shares the common error of its band's exposures
        columns["fluxerr_common"] = common = np.asarray(curve["fluxerr_common"])[first]
        columns["fluxerr_point"] = np.sqrt(np.maximum(np.diag(fluxcov) - common**2, 0))
    table = Table({name: column[order] for name, column in columns.items()}, meta=dict(curve.meta))
    return with_magnitudes(table, limit_sigma)


def with_magnitudes(table: "Table", limit_sigma: float) -> "Table":
    """A copy with `mag` and `magerr` where flux > limit_sigma × fluxerr, and `mag_limit` elsewhere.

    In a band whose source is `detected_above_host`, the error of the level has no say in what is a
    detection, and the flux need only exceed limit_sigma × fluxerr_point.
    """
    flux, error, zp = (np.asarray(table[name], float) for name in ("flux", "fluxerr", "zp"))
    threshold = limit = limit_sigma * error
    if above := [band for band, one in table.meta.get("bands", {}).items() if one.get("detected_above_host")]:
        threshold = np.where(np.isin(table["band"], above), limit_sigma * table["fluxerr_point"], limit)
    detected = np.where(flux > threshold, flux, np.nan)
    result = table.copy(copy_data=False)
    result["mag"] = zp - 2.5 * np.log10(detected)
    result["magerr"] = MAG_PER_FRACTION * error / detected
    result["mag_limit"] = zp - 2.5 * np.log10(np.where((flux <= threshold) & (limit > 0), limit, np.nan))
    return result


def night_chi2(flux: Array, covariance: Array) -> float:
    """χ² of one night's fluxes about a constant, from their differences, in which the constant cancels."""
    steps = np.diff(flux)
    return float(steps @ np.linalg.solve(np.diff(np.diff(covariance, axis=0), axis=1), steps))

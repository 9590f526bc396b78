"""The exposures that both sides measured, on one flux scale."""

from dataclasses import dataclass
from os.path import realpath

import numpy as np
from astropy.table import Table

from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import MAS_PER_DEGREE, Array
from scenephot._inputs.plate import project
from scenephot._results.result import Result
from scenephot._stages.series.matching import nearest_pairs

SAME_STAR = 2.0  # arcseconds
UNSHARED_NOISE = 0.1  # share of a star's error by which the sides differ: both see the same photons
NOWHERE = 1e9  # degrees; the place of a star on the far side of the sky


@dataclass(frozen=True)
class Pair:
    """One target in one band. Arrays of two rows hold side a, then side b."""

    name: str
    band: str
    time: Array
    flux: Array  # (2, exposures) on side b's scale
    covariance: Array  # (2, exposures, exposures)
    iq: Array
    host_flux: Array
    scale_error: float  # relative: what the sides' stars disagree by, and so their calibrations may
    offset: Array  # (2,) a minus b, east and north in mas

    @property
    def error(self) -> Array:
        """The sides' mean, for each exposure."""
        error: Array = np.sqrt(self.covariance.mean(axis=0).diagonal())
        return error


def pair_curves(a: Result, b: Result) -> list[Pair]:
    iq = dict(zip(b.frames["image"], b.frames["iq"], strict=True))
    pairs = []
    scales = {
        band: _star_scale(a.stars, b.stars, band)
        for band in {key.partition("@")[0] for key in b.summary["bands"]}
    }
    for name in (name for name in a.lightcurves if name in b.lightcurves):
        first, second = a.lightcurves[name], b.lightcurves[name]
        place = [np.array([curve.meta["ra"], curve.meta["dec"]]) for curve in (first, second)]
        row = {realpath(image): index for index, image in enumerate(first["image"])}
        twin = np.array([row.get(realpath(image), -1) for image in second["image"]])
        for band, about in second.meta["bands"].items():
            theirs = np.flatnonzero((second["band"] == band) & (twin >= 0))
            if not len(theirs):
                continue
            ours = twin[theirs]
            stars, error = scales.get(about["filter"], (1, 0))
            calibrated = first["zpsys"][ours[0]] == second["zpsys"][theirs[0]] != "instrumental"
            factor = 1.0 if calibrated else 1 / stars
            pairs.append(
                Pair(
                    name=name,
                    band=band,
                    time=np.array(second["time"][theirs]),
                    flux=np.array([factor * first["flux"][ours], second["flux"][theirs]]),
                    covariance=np.array([factor**2 * _covariance(first, ours), _covariance(second, theirs)]),
                    iq=np.array([iq[image] for image in second["image"][theirs]]),
                    host_flux=np.array(second["host_flux"][theirs]),
                    scale_error=error,
                    offset=MAS_PER_DEGREE * project(place[0][None], place[1])[0],
                )
            )
    return pairs


def _covariance(curve: Table, rows: Array) -> Array:
    return np.asarray(np.reshape(curve["fluxcov"], (len(curve), len(curve)))[np.ix_(rows, rows)])


def _star_scale(a: Table, b: Table, band: str) -> tuple[float, float]:
    """The mean ratio of the fluxes that the sides give to one star, and its relative error."""
    a, b = (
        side[(np.char.partition(side["band"], "@")[:, 0] == band) & (side["flux"] > 0)] for side in (a, b)
    )
    if not (len(a) and len(b)):
        return 1.0, 0.0
    places = [np.column_stack([side["ra"], side["dec"]]) for side in (a, b)]
    first, second = (3600 * np.nan_to_num(project(place, places[1][0]), nan=NOWHERE) for place in places)
    ours, theirs = nearest_pairs(first, second, SAME_STAR)
    if not len(ours):
        return 1.0, 0.0
    ratio = np.log(np.array(a["flux"][ours] / b["flux"][theirs]))
    noise = np.array((b["fluxerr"] / b["flux"])[theirs])
    fit = robust_fit(np.ones((len(ratio), 1)), ratio, UNSHARED_NOISE * noise)
    return float(np.exp(fit.coefficients[0])), float(np.sqrt(fit.covariance[0, 0]))

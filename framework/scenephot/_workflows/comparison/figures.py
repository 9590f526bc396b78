"""comparison.ecsv: a row per target and band, and in its meta the field's figures and the verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import special

from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._results.files.folder import plain
from scenephot._results.fluxes import LEAST_SNR
from scenephot._results.result import Result
from scenephot._stages.calibration.nightly import find_nights, night_chi2
from scenephot._version import FORMAT_VERSION
from scenephot._workflows.comparison.pairing import Pair

NEGLIGIBLE_MMAG = 1.0  # sides that differ by less agree, however small the error
DISAGREE_SIGMA, BETTER_SIGMA = 3, 2  # a false alarm about a bias costs more than one about precision
NEGLIGIBLE_SCATTER = 0.005  # relative; a side that scatters less by only this much is no better
FEWEST_REPEATED_NIGHTS = 3  # with two exposures, for the ratio of scatters to have an error
LEAST_VARIANCE = 1e-12  # mmag²; identical sides would otherwise have infinite weight


def comparison_table(pairs: Sequence[Pair], sides: Mapping[str, Result]) -> Table:
    table = Table([_row(pair) for pair in pairs])
    field = _field(table, pairs) | {
        "sides": {
            name: _side(side, table, key) for key, (name, side) in zip("ab", sides.items(), strict=True)
        }
    }
    table.meta = plain({"format_version": FORMAT_VERSION, **dict(zip("ab", sides, strict=True)), **field})
    table.meta["verdict"] = _verdict(table.meta)
    return table


def amplitude_difference(flux: Array, covariance: Array) -> tuple[float, float, float]:
    """(A_a − A_b) / mean A for fluxes (2, n), its error, and the light curve's S/N.

    Sides that see the same photons differ by noise of covariance k·C, where k is 2 only if they share none.
    k is measured from how the differences scatter about the fit.
    """
    mean, difference, weight = flux.mean(axis=0), flux[0] - flux[1], np.linalg.inv(covariance.mean(axis=0))
    information, dof = float(mean @ weight @ mean), len(mean) - 1
    value = float(mean @ weight @ difference) / information
    left = difference - value * mean
    unshared = special.stdtrit(dof, special.ndtr(1.0)) ** 2 * (left @ weight @ left) / dof if dof else 2.0
    return value, float(np.sqrt(unshared / information)), float(np.sqrt(max(information - len(mean), 0)))


def _row(pair: Pair) -> dict[str, Any]:
    value, error, snr = amplitude_difference(pair.flux, pair.covariance)
    known = snr > LEAST_SNR and abs(value) < 2  # from 2 on, one side's amplitude is not positive
    chi2, dof = _night_chi2(pair, pair.covariance)
    return {
        "name": pair.name,
        "band": pair.band,
        "exposures": len(pair.time),
        "snr": snr,
        "host_flux": np.median(pair.host_flux),
        "amplitude_mmag": -2500 * np.log10((2 + value) / (2 - value)) if known else np.nan,
        "amplitude_err_mmag": MMAG_PER_FRACTION * np.hypot(error, pair.scale_error) if known else np.nan,
        "dra_mas": pair.offset[0],
        "ddec_mas": pair.offset[1],
        "position_mas": np.hypot(*pair.offset),
        "error_ratio": np.sqrt(np.median(pair.covariance[0].diagonal() / pair.covariance[1].diagonal())),
        **{
            f"night_chi2_{key}": part.sum() / dof if dof else np.nan
            for key, part in zip("ab", chi2, strict=True)
        },
        "night_dof": dof,
    }


def _night_chi2(pair: Pair, covariance: Array) -> tuple[Array, int]:
    """Of each side and night, (2, nights), and the degrees of freedom."""
    nights = find_nights(pair.time)
    rows = [nights == night for night in np.unique(nights)]
    chi2 = [
        [night_chi2(f[r], c[np.ix_(r, r)]) for r in rows] for f, c in zip(pair.flux, covariance, strict=True)
    ]
    return np.array(chi2), len(nights) - len(rows)


def _field(table: Table, pairs: Sequence[Pair]) -> dict[str, Any]:
    amplitude, amplitude_error = _mean_amplitude(table, pairs)
    scatter, scatter_error = _scatter_ratio(pairs)
    return {
        "amplitude_mmag": amplitude,
        "amplitude_err_mmag": amplitude_error,
        "scatter_ratio": scatter,
        "scatter_ratio_err": scatter_error,
        "error_ratio": np.median(table["error_ratio"]),
        "position_mas": np.median(table["position_mas"]),
    }


def _mean_amplitude(table: Table, pairs: Sequence[Pair]) -> tuple[float, float] | tuple[None, None]:
    """The weighted mean difference and its error, in mmag. The calibrations' error does not average down."""
    if not (known := np.isfinite(table["amplitude_mmag"])).any():
        return None, None
    common = MMAG_PER_FRACTION * np.array([pair.scale_error for pair in pairs])[known]
    value = np.array(table["amplitude_mmag"][known])
    variance = np.array(table["amplitude_err_mmag"][known]) ** 2 + LEAST_VARIANCE
    share = 1 / variance / np.sum(1 / variance)
    chi2 = max(np.sum((value - share @ value) ** 2 / variance) / max(len(value) - 1, 1), 1)
    error = np.sqrt(chi2 * share**2 @ np.maximum(variance - common**2, 0) + (share @ common) ** 2)
    return share @ value, error


def _scatter_ratio(pairs: Sequence[Pair]) -> tuple[float, float] | tuple[None, None]:
    """Side a's scatter within nights over side b's, and its error."""
    # Against one yardstick, χ² is a scatter; night by night, the noise that the sides share cancels.
    a, b = np.hstack([_night_chi2(pair, np.array([pair.covariance.mean(axis=0)] * 2))[0] for pair in pairs])
    if (nights := np.count_nonzero(b)) < FEWEST_REPEATED_NIGHTS:
        return None, None
    ratio = a.sum() / b.sum()
    error = np.sqrt(np.sum((a - ratio * b) ** 2) * nights / (nights - 1)) / b.sum()
    return np.sqrt(ratio), error / np.sqrt(ratio) / 2


def _side(side: Result, table: Table, key: str) -> dict[str, Any]:
    repeats = [band["diagnostics"]["repeatability"] for band in side.summary["bands"].values()]
    dof, seconds = table["night_dof"].sum(), side.summary["seconds"]
    return {
        "night_chi2": np.nansum(table[f"night_chi2_{key}"] * table["night_dof"]) / dof if dof else None,
        "star_repeatability_mmag": np.mean([one["bright_rms_mmag"] for one in repeats if one] or np.nan),
        "frames": side.summary["frames"]["used"],
        "seconds": sum(seconds.get(stage, 0) for stage in ("series", "stars", "targets")),
    }


def _verdict(meta: dict[str, Any]) -> str:
    a, b, value, error = (meta[key] for key in ("a", "b", "amplitude_mmag", "amplitude_err_mmag"))
    if value is None:
        words = "No target is bright enough to compare amplitudes."
    else:
        agree = abs(value) < max(DISAGREE_SIGMA * error, NEGLIGIBLE_MMAG)
        words = f"They {'agree' if agree else 'disagree'}: {a} minus {b} is {value:+.2f} ± {error:.2f} mmag"
        words += f", so {a} is the {'fainter' if value > 0 else 'brighter'}." if abs(value) > error else "."
    ratio, error = meta["scatter_ratio"], meta["scatter_ratio_err"]
    if ratio is None:
        return (
            f"{words} Too few nights have two exposures to tell which is better; "
            f"{a}'s errors are {meta['error_ratio']:.3f} times {b}'s."
        )
    better = (
        f"{a if ratio < 1 else b} is better here"
        if abs(ratio - 1) > max(BETTER_SIGMA * error, NEGLIGIBLE_SCATTER)
        else "Neither is better here"
    )
    return f"{words} {better}: within nights, {a} scatters {ratio:.3f} ± {error:.3f} times as much as {b}."

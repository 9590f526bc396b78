"""Whether fluxes repeat as well as their errors say, and agree with the catalog."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import MMAG_PER_FRACTION, TINY, Array
from scenephot._results.charts import Chart, Panel, Points, trend
from scenephot._results.diagnostics.finding import Finding, estimate
from scenephot._results.diagnostics.stars import brightness, rms_by_star
from scenephot._stages.calibration.nightly import find_nights
from scenephot._stages.scene.band import Band

if TYPE_CHECKING:
    from astropy.table import Table

BRIGHT_PART, FEWEST_BRIGHT = 3, 5  # "bright" is the brightest third of the steady stars, and at least five
MMAG_PER_MAG = 1000
LEAST_SCATTER_MMAG = 0.1  # of the zero point, so that no one star takes all the weight
FEWEST_FOR_LINE = 4  # distinct values: two fix the line, and two judge its error


def repeatability(band: Band) -> Finding:
    ratios, (magnitude, label) = band.ratios, brightness(band)
    rms = MMAG_PER_FRACTION * rms_by_star(ratios.residual)
    steady = np.flatnonzero(ratios.steady & np.isfinite(rms + magnitude))
    if not len(steady):
        return Finding("repeatability", "It needs two steady stars on two frames.")
    steady = steady[np.argsort(magnitude[steady])]
    shot = (
        MMAG_PER_FRACTION * rms_by_star(np.where(np.isfinite(ratios.residual), ratios.error, np.nan))[steady]
    )
    repeatability = MMAG_PER_FRACTION * ratios.repeatability
    bright = float(np.median(rms[steady[: max(len(steady) // BRIGHT_PART, FEWEST_BRIGHT)]]))
    points = [
        Points(magnitude[steady], rms[steady], None, "steady stars"),
        Points(magnitude[~ratios.steady], rms[~ratios.steady], None, "left out", "open", 3),
        Points(magnitude[steady], np.hypot(shot, repeatability), None, "shot noise and β", "line", 1),
    ]
    words = (
        f"Bright stars repeat to {bright:.1f} mmag. Of that, "
        f"β = {repeatability:.1f} mmag is beyond shot noise; all errors include it."
    )
    chart = Chart(
        "Each star's scatter from frame to frame.", [Panel(label, "rms (mmag)", points, None, log_y=True)]
    )
    return Finding("repeatability", words, {"beta": ratios.repeatability, "bright_rms_mmag": bright}, [chart])


def zero_point_trends(band: Band) -> Finding:
    if not (fitted := band.zero_point):
        return Finding("zero point", "Fluxes in this band are instrumental.")
    if band.zero_point.source == "header":
        return Finding("zero point", "The zero point is the headers', and no catalog star checks it.")
    residual = np.where(fitted.used, MMAG_PER_MAG * fitted.residual, np.nan)
    error = np.hypot(
        MMAG_PER_FRACTION * band.ratios.flux_error / band.ratios.flux,
        max(MMAG_PER_MAG * fitted.scatter, LEAST_SCATTER_MMAG),
    )
    words = [
        f"The zero point is {fitted.value:.4f} ± {fitted.error:.4f} mag, from {fitted.used.sum()} stars."
    ]
    figures, panels = {}, []
    for name, word, x in (("magnitude", "magnitude", band.magnitude), ("color", "colour", band.color)):
        known = np.isfinite(x + residual)
        if known.any():
            panels.append(trend(f"catalog {word} (mag)", "zero-point residual (mmag)", x, residual, error))
        if len(np.unique(x[known])) >= FEWEST_FOR_LINE:
            fit = robust_fit(np.column_stack([np.ones(len(x)), x - x[known].mean()]), residual, error)
            figures[f"{name}_slope_mmag"] = slope = estimate(fit.coefficients[1], fit.covariance[1, 1] ** 0.5)
            words.append(
                f"Its slope with {word} is {slope['value']:+.2f} ± {slope['error']:.2f} mmag per mag."
            )
    return Finding(
        "zero point",
        " ".join(words),
        figures,
        [Chart("Each star's zero point, after the corrections.", panels)],
    )


def same_night(band: Band, nightly: Sequence["Table"]) -> Finding:
    """`nightly` are the targets' nightly tables, cut to this band."""
    star_chi2, star_dof = star_night_chi2(band)
    time, chi2, dof = (
        np.concatenate([[], *(table[name] for table in nightly)]) for name in ("time", "chi2", "dof")
    )
    magnitude, label = brightness(band)
    figures, words, panels = {}, [], []
    for name, x_label, x, square, count in (
        ("targets", "time (MJD)", time, chi2, dof),
        ("stars", label, magnitude, star_chi2, star_dof),
    ):
        if (some := count > 0).any():
            figures[name] = {"chi2": square[some].sum() / count.sum(), "dof": int(count.sum())}
            words.append(f"{figures[name]['chi2']:.2f} for the {name} ({count.sum():.0f} degrees of freedom)")
            panels.append(
                Panel(x_label, f"χ² / dof of the {name}", [Points(x[some], square[some] / count[some])], 1.0)
            )
    if not figures:
        return Finding("same-night χ²", "No night has two exposures.")
    text = f"Within nights, χ² per degree of freedom is {' and '.join(words)}. Honest errors give 1."
    return Finding(
        "same-night χ²", text, figures, [Chart("Agreement of the exposures of each night.", panels)]
    )


def star_night_chi2(band: Band) -> tuple[Array, Array]:
    """Each steady star's χ² about its nightly means, and its degrees of freedom, both (stars,)."""
    ratios, nights = band.ratios, find_nights(band.series.mjd)
    seen = np.isfinite(ratios.residual) & ratios.steady
    weight = np.where(seen, 1 / (ratios.error**2 + ratios.repeatability**2), 0)
    residual = np.nan_to_num(ratios.residual)
    in_night = (nights == np.arange(nights.max() + 1)[:, None]).astype(float)
    mean = in_night @ (weight * residual) / (in_night @ weight + TINY)
    chi2 = np.sum(weight * (residual - mean[nights]) ** 2, axis=0)
    return chi2, np.maximum(in_night @ seen - 1, 0).sum(axis=0)

"""Astrometric residuals against brightness, place on the CCD, and refraction."""

import numpy as np

from scenephot._core.numerics import FWHM_PER_SIGMA, MMAG_PER_FRACTION, Array
from scenephot._results.charts import Chart, Panel, Points, trend
from scenephot._results.diagnostics.finding import Finding, bias_in_words, estimate
from scenephot._results.diagnostics.stars import brightness, rms_by_star
from scenephot._stages.effects.conditions import zenith_direction
from scenephot._stages.scene.band import Band
from scenephot._stages.series.regression import FEWEST_FOR_SLOPE, slopes, without_means

MOST_BINS, FEWEST_BINS = 64, 4  # along one axis of the CCD
LEAST_SPREAD = 0.02  # rms of tan z; a constant refraction is absorbed in the stars' positions
POINTS_PER_BIN = 30  # enough for a bin's mean to be Gaussian


def astrometric_noise(band: Band) -> Finding:
    astrometry, (magnitude, label) = band.series.astrometry, brightness(band)
    residual = np.sqrt(np.mean(astrometry.residual**2, axis=2))
    if np.isfinite(residual).sum(axis=0).max() < 2:
        return Finding("astrometry", "It needs a star on two frames.")
    error = np.where(np.isfinite(residual), np.hypot(astrometry.error, astrometry.floors[:, None]), np.nan)
    pull, order = float(np.sqrt(np.nanmean((residual / error) ** 2))), np.argsort(magnitude)
    expected = Points(magnitude[order], rms_by_star(error)[order], None, "shot noise and floor", "line", 1)
    panels = [
        Panel(
            label,
            "rms residual (pixels)",
            [Points(magnitude, rms_by_star(residual)), expected],
            None,
            log_y=True,
        ),
        Panel(label, "rms pull (σ)", [Points(magnitude, rms_by_star(residual / error))], 1.0),
    ]
    figures = {"floor": astrometry.floor, "pull_rms": pull}
    words = (
        f"Positions have an astrometric floor of {astrometry.floor:.3f} pixels per axis; with it, "
        f"the rms pull is {pull:.2f}."
    )
    return Finding(
        "astrometry", words, figures, [Chart("Each star's scatter in position, per axis.", panels)]
    )


def pixel_grid(band: Band) -> Finding:
    """Rows or columns of uneven width shift the stars that dithering moves across them."""
    series = band.series
    residual, weight = series.astrometry.residual @ series.linear_maps, series.astrometry.weight
    place, seen = series.tracks.gather(lambda r: r.stars.position), weight > 0
    bins = min(MOST_BINS, int(seen.sum()) // POINTS_PER_BIN)
    if bins < FEWEST_BINS:
        return Finding("CCD rows and columns", "There are too few measurements to bin.")
    figures, panels = {}, []
    for axis, (name, letter) in enumerate((("column", "x"), ("row", "y"))):
        middle, mean, error = _binned_means(place[seen, axis], residual[seen, axis], weight[seen], bins)
        chi2 = np.mean((mean / error) ** 2)
        figures[name] = {"chi2": chi2, "position": middle, "residual": mean, "error": error}
        panels.append(
            Panel(f"{name} (pixels)", f"mean residual in {letter} (pixels)", [Points(middle, mean, error)])
        )
    words = (
        f"χ² per bin is {figures['column']['chi2']:.1f} along columns and "
        f"{figures['row']['chi2']:.1f} along rows. "
        "Pure noise gives 1; uneven pixels, or a transform of too low a degree, give more."
    )
    return Finding(
        "CCD rows and columns", words, figures, [Chart("Mean astrometric residual over the CCD.", panels)]
    )


def _binned_means(x: Array, y: Array, weight: Array, bins: int) -> tuple[Array, Array, Array]:
    """The middle, the weighted mean and its error, of each bin of equal width that holds a point."""
    total, edges = np.histogram(x, bins, weights=weight)
    sums, filled = np.histogram(x, edges, weights=weight * y)[0], total > 0
    return (edges[1:] + edges[:-1])[filled] / 2, sums[filled] / total[filled], total[filled] ** -0.5


def refraction(band: Band) -> Finding:
    """Fit shift = k (colour − mean) (tan z toward the zenith − mean), and what the model leaves of it."""
    series, astrometry, zenith = band.series, band.series.astrometry, zenith_direction(band.series)
    lever = (series.color - series.median_color)[:, None] * zenith[:, None]
    weight, zenith = astrometry.weight * np.isfinite(lever[..., 0]), zenith[np.isfinite(zenith[:, 0])]
    if weight.any(axis=0).sum() < FEWEST_FOR_SLOPE or zenith.std(axis=0).max() < LEAST_SPREAD:
        needs = f"a site in the headers, {FEWEST_FOR_SLOPE} stars with a colour, and several hour angles"
        return Finding("refraction", f"It needs {needs}.")
    points = series.scaled(astrometry.position)
    lever, residual, modelled = (  # the two axes count as further frames
        np.moveaxis(without_means(one, weight, points), -1, 0).reshape(-1, len(points))
        for one in (lever, astrometry.residual, astrometry.shift)
    )
    weight = np.vstack([weight, weight])
    (left,), covariance = slopes(lever[..., None], residual, weight)
    (corrected,), error = slopes(lever[..., None], modelled, weight)[0], covariance[0, 0] ** 0.5
    sigma, seen = np.median(series.fwhm) / FWHM_PER_SIGMA, weight > 0
    bias = _refraction_loss_mmag(left, series.color[np.isfinite(series.color)], zenith, sigma)
    labels = "colour × tan z along the axis (mag)", "residual (pixels)"
    panel = trend(*labels, lever[seen], residual[seen], weight[seen] ** -0.5)
    treatment = (
        f"The model follows that, and leaves {left:+.4f}, which"
        if corrected
        else "That is not corrected, and"
    )
    words = (
        f"Stars move {corrected + left:+.4f} ± {error:.4f} pixels toward the zenith per magnitude of colour "
        f"and unit of tan z. {treatment} makes a source of zero colour {bias_in_words(bias, digits=2)}."
    )
    figures = {
        "k": estimate(corrected + left, error),
        "k_left": estimate(left, error),
        "bias_mmag": bias,
        "bias_in_words": bias_in_words(bias, digits=2),
    }
    chart = Chart("What the model leaves in the stars' positions, against refraction's pattern.", [panel])
    return Finding("refraction", words, figures, [chart])


def _refraction_loss_mmag(k: float, colors: Array, zenith: Array, sigma: float) -> float:
    """What a source of zero colour loses against the stars: k² (mean² − Var colour) Var(tan z) / 4σ²."""
    lever = colors.mean() ** 2 - colors.var()
    return float(MMAG_PER_FRACTION * k**2 * lever * zenith.var(axis=0).sum() / (4 * sigma**2))

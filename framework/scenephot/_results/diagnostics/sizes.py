"""Whether the PSF is the same for every star: its size against colour and against peak brightness."""

import numpy as np

from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._results.charts import Chart, Panel, trend
from scenephot._results.diagnostics.finding import Finding, bias_in_words, estimate
from scenephot._stages.effects.sizes import LastingMisfit
from scenephot._stages.scene.band import Band
from scenephot._stages.series.regression import FEWEST_FOR_SLOPE, slopes, without_field
from scenephot._stages.series.tracks import size_excess

LEAST_STAR_SNR = 20.0  # noise biases the moments of fainter stars
SIZE_NOISE = 1.5  # a size's relative error is about this over the star's S/N
LEAST_SIZE_ERROR = 0.003  # relative; what the PSF's variation leaves even on the brightest stars
PEAK_UNIT = 1e4  # counts
OUTLIER_MEDIANS = 7  # of the median absolute pull, which is 4.7σ
# For each quantity: its unit in words, the source that it biases, and the label of its axis.
WORDS = {
    "peak": ("10,000 counts of peak", "a faint source", "peak (10,000 counts)"),
    "color": ("magnitude of colour", "a source of zero colour", "colour (mag)"),
}


def star_sizes(band: Band) -> Finding:
    """Fit ln size = a·colour + b·peak + a polynomial on each frame.

    A star that is wider by some share is measured fainter by that share, and so a target is too bright.
    """
    against, weight = _predictors(band)
    if weight.any(axis=0).sum() < FEWEST_FOR_SLOPE:
        return Finding("star sizes", f"It needs {FEWEST_FOR_SLOPE} stars with a S/N over {LEAST_STAR_SNR:g}.")
    coefficients, errors, residual, weight = _fit_sizes(band, against, weight)
    figures, panels, words, seen = {}, [], [], weight > 0
    for (name, x), slope, error in zip(against.items(), coefficients, errors, strict=True):
        mean = float(np.average(x[seen], weights=weight[seen]))
        bias = -MMAG_PER_FRACTION * slope * mean
        bias_error = MMAG_PER_FRACTION * error * abs(mean)
        figures[name] = {
            "slope": estimate(slope, error),
            "bias_mmag": estimate(bias, bias_error),
            "bias_in_words": bias_in_words(bias, bias_error),
        }
        unit, source, label = WORDS[name]
        words.append(
            f"Stars widen by {100 * slope:+.3f} ± {100 * error:.3f}% per {unit}, "
            f"which makes {source} {bias_in_words(bias, bias_error)}."
        )
        panels.append(_mean_size_panel(label, x, residual + slope * (x - mean), weight))
    charts = [Chart("Each star's mean size, at fixed values of the other.", panels)]
    in_use = [one.effect for one in band.effects if one.applied and one.effect.name != LastingMisfit.name]
    if modelled := ", ".join(dict.fromkeys(one.name for one in in_use if one.changes in ("size", "pixels"))):
        left, sentence, chart = _left_by_model(band, against)
        for name, slope in left.items():
            figures[name]["slope_left"] = slope
        words.append(f"The model includes {modelled}. {sentence}")
        charts.append(chart)
    else:
        words.append("The PSF model follows neither; see `effects` in the config.")
    return Finding("star sizes", " ".join(words), figures, charts)


def _left_by_model(band: Band, against: dict[str, Array]) -> tuple[dict[str, dict[str, float]], str, Chart]:
    """The same slopes, in the stars' sizes against the PSF that each was measured with."""
    predictors = np.stack(list(against.values()), axis=-1)
    left, weight = band.sizes.left, band.sizes.weight * np.isfinite(predictors).all(axis=-1)
    design = without_field(predictors, weight, band.series.scaled(band.series.astrometry.position))
    values, covariance = slopes(design, left, weight)
    found = dict(zip(against, map(estimate, values, np.sqrt(covariance.diagonal())), strict=True))
    parts = [
        f"{100 * one['value']:+.3f} ± {100 * one['error']:.3f}% per {WORDS[name][0]}"
        for name, one in found.items()
    ]
    panels = [_mean_size_panel(WORDS[name][2], x, left, weight) for name, x in against.items()]
    return found, f"It leaves {' and '.join(parts)}.", Chart("What the model leaves of that.", panels)


def _predictors(band: Band) -> tuple[dict[str, Array], Array]:
    """What size is fitted against, by name, and the weight of each size. All are (frames, stars)."""
    tracks, colored = band.series.tracks, np.isfinite(band.color)
    snr = tracks.gather(lambda r: r.objects.snr[r.stars.index])
    peak = tracks.gather(lambda r: r.objects.peak[r.stars.index])
    variance = (SIZE_NOISE / snr) ** 2 + LEAST_SIZE_ERROR**2
    weight = np.where((snr > LEAST_STAR_SNR) & band.ratios.steady, 1 / variance, 0)
    if np.sum(weight.any(axis=0) & colored) < FEWEST_FOR_SLOPE:
        return {"peak": peak / PEAK_UNIT}, weight
    return {"peak": peak / PEAK_UNIT, "color": np.broadcast_to(band.color, peak.shape)}, weight * colored


def _fit_sizes(band: Band, against: dict[str, Array], weight: Array) -> tuple[Array, Array, Array, Array]:
    """The slopes, their errors, the residuals, and the weights less the outliers."""
    series = band.series
    values = np.stack([size_excess(series.tracks)[0], *against.values()], axis=-1)
    for _ in range(2):  # cosmic rays and blends leave after the first pass
        left = without_field(values, weight, series.scaled(series.astrometry.position))
        coefficients, covariance = slopes(left[..., 1:], left[..., 0], weight)
        residual = left[..., 0] - left[..., 1:] @ coefficients
        pull = np.abs(residual) * np.sqrt(weight)
        weight = weight * (pull <= OUTLIER_MEDIANS * np.median(pull[weight > 0]))
    return coefficients, np.sqrt(covariance.diagonal()), residual, weight


def _mean_size_panel(label: str, x: Array, excess: Array, weight: Array) -> Panel:
    total, stars = weight.sum(axis=0), weight.any(axis=0)
    x_mean, y_mean = (np.sum(weight * np.nan_to_num(v), axis=0)[stars] / total[stars] for v in (x, excess))
    return trend(label, "size excess (%)", x_mean, 100 * y_mean, 100 * total[stars] ** -0.5)

"""From the table of fakes to the bias b in r̂/r − 1 = (S/N)⁻² + b, and what it depends on.

A flux that is fitted together with its own position is too bright by (S/N)⁻², since the position moves
toward the noise that happens to be positive. That known part is taken out of b.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import special

from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._results.charts import Chart, Panel, Points, trend
from scenephot._results.diagnostics.finding import Finding, bias_in_words, estimate
from scenephot._stages.series.regression import slopes

SIGNIFICANT = 3.0  # σ
CONFIDENCE = 0.95  # of the interval that the trial allows
OUTLIER_SIGMA = 5.0
HOST_BINS, FEWEST_PER_HOST_BIN = 3, 4  # faint, middling and bright hosts; fewer fakes give no error
PULL_RANGE, PULL_BINS = 5, 20


@dataclass(frozen=True)
class _Residuals:
    """Each fake's r̂/r − 1 less the known bias, in mmag. All arrays are (fakes,)."""

    value: Array
    error: Array
    used: Array
    group: Array  # copies of one star share its faults, so they count as one group
    scatter: float  # beyond the errors

    @property
    def weight(self) -> Array:
        weight: Array = self.used / self.error**2
        return weight

    def select(self, fakes: Array) -> "_Residuals":
        group = np.unique(self.group[fakes], return_inverse=True)[1]
        return _Residuals(self.value[fakes], self.error[fakes], self.used[fakes], group, self.scatter)

    def coefficient(self, *columns: Array) -> dict[str, float]:
        """Of the last column, fitted with a constant; of the constant if there is no column."""
        design = np.column_stack([np.ones(len(self.value)), *columns])
        if self.group.max() + 1 == len(self.group):
            found = slopes(design[None], self.value[None], self.weight[None], levels=False)
        else:
            member = self.group[:, None] == np.arange(self.group.max() + 1)
            value, weight = self.value[:, None] * member, self.weight[:, None] * member
            found = slopes(design[:, None] * member[..., None], value, weight, levels=False)
        return estimate(found[0][-1], found[1][-1, -1] ** 0.5)


def judge(table: Table, pulls: Array, form_factor: float) -> tuple[Finding, Array]:
    """Also returns which fakes were used. `pulls` (2, exposures) are with the repeatability β and without."""
    residuals = _residuals(table)
    snr, iq = np.array(table["snr"]), np.array(table["iq"])
    host = np.array(table["host_flux"] / table["flux"])
    brightness = np.array(table["host_surface_brightness"])
    miss, expected = np.array(table["position_error"]) / iq, 2 / (np.sqrt(form_factor) * snr)
    located = np.isfinite(miss)
    against = {"log10_snr": np.log10(snr), "host_ratio": host, "iq": iq}
    figures: dict[str, Any] = {
        "method": str(table["method"][0]),
        "fakes": len(table),
        "outliers": int(np.sum(~residuals.used)),
        "model_stars": len(set(map(tuple, table["band", "star"]))),
        **_bias(residuals),
        "scatter_mmag": residuals.scatter,
        "psf_variation_bias_mmag": np.average(table["psf_bias_mmag"], weights=residuals.weight),
        "slope_mmag": {name: residuals.coefficient(x) for name, x in against.items()},
        "by_host_brightness": _by_host_brightness(residuals, brightness),
        "pull_rms": dict(zip(("with_beta", "without_beta"), np.sqrt(np.mean(pulls**2, axis=1)), strict=True)),
        "form_factor": form_factor,
        "position_error_ratio": np.sqrt(np.mean((miss / expected)[located] ** 2)) if located.any() else None,
    }
    checks = [_pull_panel(pulls), _position_panel(snr, miss, expected, form_factor)]
    if len(imitations := table[np.array(table["host_inferred"], bool)]):
        figures["level"] = _levels(imitations)
        under, missed, error = (np.array(imitations[key]) for key in ("host_flux", "level_miss", "level_err"))
        level = Points(under, missed, error)
        checks.append(Panel("host flux under the fake", "level too bright by (flux)", [level]))
    figures["verdict"] = _verdict(figures)
    if figures["method"] == "paste":
        checks.append(_trend("expected from the PSF's variation (mmag)", table["psf_bias_mmag"], residuals))
    trends = [
        _trend("S/N of the amplitude", snr, residuals, log_x=True),
        _trend("host flux / fake's flux", host, residuals, log_x=True),
        _trend("seeing σ (pixels)", iq, residuals),
    ]
    charts = [
        Chart("How much too bright each fake came back, once the known bias at low S/N is removed.", trends),
        Chart("Pulls of single exposures, errors of position, and what the method of planting adds.", checks),
    ]
    if np.isfinite(brightness).any():
        panels = [_trend("host's surface brightness (flux per arcsec²)", brightness, residuals, log_x=True)]
        if len(set(table["chip"])) > 1:
            x, y = np.array(table["focal_x"]), np.array(table["focal_y"])
            panels += [
                _trend("distance from the focal plane's centre", np.hypot(x, y), residuals),
                Panel("x on the focal plane", "y on the focal plane", [Points(x, y)], None),
            ]
        charts.insert(
            1, Chart("The same against the host's light under the fake, and where it fell.", panels)
        )
    return Finding("Fake supernovae", figures["verdict"], figures, charts), residuals.used


def _residuals(table: Table) -> _Residuals:
    snr, located = np.array(table["snr"]), np.isfinite(np.array(table["position_error"]))
    value = MMAG_PER_FRACTION * (np.array(table["measured_ratio"] / table["ratio"]) - 1 - located / snr**2)
    fit = robust_fit(np.ones((len(table), 1)), value, MMAG_PER_FRACTION / snr, clip=OUTLIER_SIGMA)
    group = np.arange(len(table))
    if table["method"][0] == "paste":
        group = np.unique([f"{band} {star}" for band, star in table["band", "star"]], return_inverse=True)[1]
    return _Residuals(value, np.hypot(MMAG_PER_FRACTION / snr, fit.scatter), fit.used, group, fit.scatter)


def _bias(residuals: _Residuals) -> dict[str, Any]:
    """b is positive if fakes are too bright. Its error comes from few groups, hence Student's t."""
    found = residuals.coefficient()
    bias, error = found["value"], found["error"]
    dof = max(len(np.unique(residuals.group[residuals.used])) - 1, 1)
    reach = error * float(special.stdtrit(dof, (1 + CONFIDENCE) / 2))
    return {
        "bias_mmag": bias,
        "bias_err_mmag": error,
        "bias_interval_mmag": [bias - reach, bias + reach],
        "bias_in_words": bias_in_words(-bias, error, digits=2),
    }


def _by_host_brightness(residuals: _Residuals, brightness: Array) -> list[dict[str, Any]]:
    """The bias in bins of equally many fakes, from the faintest hosts to the brightest."""
    fakes = np.flatnonzero(residuals.used & np.isfinite(brightness))
    if len(fakes) < HOST_BINS * FEWEST_PER_HOST_BIN:
        return []
    return [
        {
            "host_surface_brightness": np.median(brightness[own]),
            "fakes": len(own),
            **_bias(residuals.select(own)),
        }
        for own in np.array_split(fakes[np.argsort(brightness[fakes], kind="stable")], HOST_BINS)
    ]


def _levels(fakes: Table) -> dict[str, Any]:
    """How far whole light curves missed, which is what an inferred host costs."""
    miss, error = np.array(fakes["level_miss"]), np.array(fakes["level_err"])
    return {
        "galaxies": len(set(map(tuple, fakes["band", "galaxy"]))),
        "median_miss": np.median(np.abs(miss)),
        "largest_miss": np.abs(miss).max(),
        "pull_rms": np.sqrt(np.mean((miss / error) ** 2)),
    }


def _is_biased(figures: dict[str, Any]) -> bool:
    low, high = figures["bias_interval_mmag"]
    return bool(abs(figures["bias_mmag"]) > SIGNIFICANT * figures["bias_err_mmag"] and low * high > 0)


def _verdict(figures: dict[str, Any]) -> str:
    bias, (low, high) = figures["bias_mmag"], figures["bias_interval_mmag"]
    pasted = figures["method"] == "paste"
    origin = f"copied from {figures['model_stars']} stars" if pasted else "drawn from the PSF model"
    words = [
        f"{figures['fakes']} fakes {origin} came back {figures['bias_in_words']}.",
        f"At {CONFIDENCE:.0%} confidence, the trial allows from {bias_in_words(-low)} "
        f"to {bias_in_words(-high)}.",
    ]
    if _is_biased(figures):
        words.append(f"Fluxes are biased {'high' if bias > 0 else 'low'}.")
    elif low * high > 0:
        words.append("That suggests a bias; more fakes (`injection.fakes`) would tell.")
    if (by_host := figures["by_host_brightness"]) and _is_biased(by_host[-1]):
        words.append(f"On the brightest third of the hosts, they came back {by_host[-1]['bias_in_words']}.")
    if figures["outliers"]:
        words.append(f"Left out for missing by over {OUTLIER_SIGMA:g}σ: {figures['outliers']}.")
    if level := figures.get("level"):
        words.append(
            f"They followed the target's light curve on {level['galaxies']} other galaxies, whose light had "
            f"to be inferred too. Their levels missed by {level['median_miss']:.2g} in flux typically and by "
            f"{level['largest_miss']:.2g} at worst; the rms miss is "
            f"{level['pull_rms']:.1f} times the stated error."
        )
    if not pasted:
        words.append(
            "This is the weaker test: it cannot see errors of the PSF, "
            "the astrometry or the photometric ratios."
        )
    return " ".join(words)


def _trend(label: str, x: Array, residuals: _Residuals, log_x: bool = False) -> Panel:
    shown = np.where(residuals.used, residuals.value, np.nan)
    return trend(label, "too bright by (mmag)", np.array(x), shown, residuals.error, log_x=log_x)


def _position_panel(snr: Array, miss: Array, expected: Array, form_factor: float) -> Panel:
    order = np.argsort(snr)
    line = Points(snr[order], expected[order], None, f"expected, F = {form_factor:.2f}", "line", 1)
    labels = "S/N of the amplitude", "position error / seeing σ"
    return Panel(*labels, [Points(snr, miss), line], None, log_x=True, log_y=True)


def _pull_panel(pulls: Array) -> Panel:
    edges = np.linspace(-PULL_RANGE, PULL_RANGE, PULL_BINS + 1)
    middle = (edges[1:] + edges[:-1]) / 2
    points = [Points(middle, np.exp(-(middle**2) / 2) / np.sqrt(2 * np.pi), None, "unit Gaussian", "line", 6)]
    for color, (name, values) in enumerate(zip(("with β", "without"), pulls, strict=True)):
        density = np.histogram(values.clip(-PULL_RANGE, PULL_RANGE), edges, density=True)[0]
        points.append(
            Points(middle, density, None, f"{name}: rms {np.sqrt(np.mean(values**2)):.2f}", color=color)
        )
    return Panel("pull (σ)", "density (per σ)", points, None)

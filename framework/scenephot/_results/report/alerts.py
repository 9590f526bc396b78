"""A light curve from alert packets, beside the photometry that the survey put in them."""

import numpy as np

from scenephot._core.numerics import Array
from scenephot._results.charts import Chart, Panel, Points
from scenephot._results.fluxes import ZERO_POINT, flux_scale
from scenephot._results.report.curves import USUAL_COLORS
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.targets import Curve

CAPTION = (
    "The survey's own photometry, from its difference images (open), beside this run's (filled). "
    "Below, this run's flux less the survey's, in the survey's errors."
)


def alert_chart(one: Measured) -> Chart | None:
    """None unless some of the target's frames are stamps of alerts that state a flux."""
    fluxes, gaps = [], []
    for number, (band, curve) in enumerate(one.curves.items()):
        theirs, their_error = _survey_fluxes(band, curve)
        if not (band.zero_point and (known := np.isfinite(theirs + their_error)).any()):
            continue
        name, time, scale = band.series.band, band.series.mjd[curve.frames[curve.on]], flux_scale(band)
        ours, error = curve.flux * scale, np.sqrt(curve.covariance.diagonal()) * scale
        color = USUAL_COLORS.get(band.series.group, number)
        fluxes += [
            Points(time, ours, error, name, color=color),
            Points(
                time[known], theirs[known], their_error[known], f"{name}, survey", style="open", color=color
            ),
        ]
        gaps.append(Points(time[known], ((ours - theirs) / their_error)[known], color=color))
    panels = [Panel("", f"flux (zero point {ZERO_POINT:g})", fluxes), Panel("MJD", "difference (σ)", gaps)]
    return Chart(CAPTION, panels, stacked=True) if gaps else None


def _survey_fluxes(band: Band, curve: Curve) -> Array:
    """(2, points) the fluxes and their errors on the light curve's scale; NaN where there is no alert."""
    stated = np.full((len(curve.flux), 2), np.nan)
    for row, frame in zip(stated, curve.frames[curve.on], strict=True):
        info = band.series.exposures[frame].info
        if info.alert and info.zero_point is not None:
            row[:] = info.alert.flux, info.alert.flux_error
            row *= 10 ** (0.4 * (ZERO_POINT - info.zero_point))
    return stated.T

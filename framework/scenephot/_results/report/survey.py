"""The overview that opens the report of a survey: a run with more than one patch of sky."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._inputs.plate import deproject, project
from scenephot._results.analysis import Analysis
from scenephot._results.charts import MARGIN, MOST_POINTS, SHOWN_SHARE, Chart, Grid, Panel, Points
from scenephot._results.diagnostics.photometry import MMAG_PER_MAG
from scenephot._results.diagnostics.stars import brightness, rms_by_star
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.chips import on_focal_plane

MOST_OUTLINES = 600  # of frames; more would only darken the footprint
PER_CELL, MOST_CELLS = 8, 16  # residuals that a map's cell should average; cells along its longer side
NOISE_REACH = 3.0  # σ; the least that a map's colours span, so that noise alone looks pale
MAGNITUDE_BINS = 10
WIDEST_FLAT_SKY = 10.0  # degrees; a wider survey is drawn in RA and Dec, and not on a tangent plane


@dataclass(frozen=True)
class SkyPlane:
    """How the survey's sky is laid on the page."""

    centre: Array | None  # ra and dec of the tangent point

    @classmethod
    def of(cls, radec: Array) -> "SkyPlane":
        offsets = project(radec, radec[0])
        if not np.all(np.abs(offsets) < WIDEST_FLAT_SKY):
            return cls(None)
        return cls(deproject((offsets.min(axis=0) + offsets.max(axis=0))[None] / 2, radec[0])[0])

    def place(self, radec: Array) -> Array:
        return radec if self.centre is None else 60 * project(radec, self.centre)

    def panel(self, points: Sequence[Points], grid: Grid | None = None) -> Panel:
        if self.centre is None:
            x_label, y_label = "RA (degrees)", "Dec (degrees)"
        else:
            x_label, y_label = (
                f"east of RA {self.centre[0]:.3f}° (′)",
                f"north of Dec {self.centre[1]:+.3f}° (′)",
            )
        return Panel(x_label, y_label, points, None, grid=grid, to_scale=True, east_left=True)


def survey_charts(analysis: Analysis, doubtful: Sequence[str]) -> list[Chart]:
    """The footprint, on which the targets named in `doubtful` stand out, and then a chart for each band."""
    targets = analysis.inputs.targets
    radec = np.array([(target.ra, target.dec) for target in targets])
    sky, marked = SkyPlane.of(radec), np.isin([target.name for target in targets], doubtful)
    x, y = sky.place(radec).T
    points = [_outlines(analysis, sky), Points(x[~marked], y[~marked], None, "targets")]
    if marked.any():
        points.append(Points(x[marked], y[marked], None, "with a warning", color=1))
    charts = [
        Chart(
            "The footprint: the outlines of the frames that were used, and the targets.", [sky.panel(points)]
        )
    ]
    for group, patches in analysis.patches.items():
        if bands := [band for band in patches.values() if band.series.has_stars]:
            charts.append(_band_chart(group, bands, sky))
    return charts


def _outlines(analysis: Analysis, sky: SkyPlane) -> Points:
    """As one line, which a NaN breaks after each frame."""
    frames = {
        band.series.exposures[frame].info.label: (band.series, frame)
        for band in analysis.bands.values()
        for frame in band.frames
    }
    lines = []
    for series, frame in list(frames.values())[:: 1 + len(frames) // MOST_OUTLINES]:
        corners = (
            np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * series.exposures[frame].info.shape[::-1]
        )
        outline = sky.place(series.tie.to_sky(series.astrometry.mappings[frame].invert(corners - 0.5)))
        if sky.centre is None:  # a frame at RA 0 would be drawn across the whole page
            outline[:, 0] = np.unwrap(outline[:, 0], period=360)
        lines += [outline, np.full((1, 2), np.nan)]
    x, y = np.concatenate(lines).T
    return Points(x, y, style="outline")


def _band_chart(group: str, bands: Sequence[Band], sky: SkyPlane) -> Chart:
    panels, words = [], []
    if grid := _mean_map(*_on_focal_plane(bands)):
        panels.append(
            Panel("x on the focal plane", "y on the focal plane", [], None, grid=grid, to_scale=True)
        )
        words.append(f"On the focal plane, each star's measurements against its own mean: {_scale(grid)}.")
    if grid := _mean_map(*_against_catalog(bands, sky)):
        panels.append(sky.panel([], grid))
        words.append(f"On the sky, the stars against the catalog: {_scale(grid)}.")
    panels.append(_repeatability(bands))
    return Chart(f"Band {group}. {' '.join(words)} Last, each star's scatter from frame to frame.", panels)


def _scale(grid: Grid) -> str:
    return (
        f"from {grid.reach:.2g} mmag too faint (blue) to as much too bright (red), "
        f"where noise alone gives a cell {grid.noise:.2g} mmag"
    )


def _on_focal_plane(bands: Sequence[Band]) -> Array:
    """Rows x, y, residual and error in mmag, with a column for each measurement of a steady star.

    Patches overlap, so each frame is taken from the one that measured most stars on it.
    """
    by_frame: dict[str, list[Array]] = defaultdict(list)
    for band in bands:
        series, ratios = band.series, band.ratios
        for frame in band.frames:
            stars = np.isfinite(ratios.residual[frame]) & ratios.steady
            x, y = on_focal_plane(series, frame, series.astrometry.position[stars]).T
            residual = MMAG_PER_FRACTION * ratios.residual[frame, stars]
            error = MMAG_PER_FRACTION * np.hypot(ratios.error[frame, stars], ratios.repeatability)
            by_frame[series.exposures[frame].info.label].append(np.array([x, y, residual, error]))
    return np.hstack([max(own, key=np.size) for own in by_frame.values()])


def _against_catalog(bands: Sequence[Band], sky: SkyPlane) -> Array:
    """The same rows, with one column for each catalog star of the zero point."""
    by_star = {}
    for band in bands:
        if (fitted := band.zero_point) and fitted.used.any():
            series = band.series
            places = sky.place(series.tie.to_sky(series.astrometry.position))
            for star in np.flatnonzero(fitted.used):
                by_star[series.catalog_row[star]] = (
                    *places[star],
                    MMAG_PER_MAG * fitted.residual[star],
                    np.nan,
                )
    return np.reshape(list(by_star.values()), (-1, 4)).T


def _mean_map(x: Array, y: Array, residual: Array, error: Array) -> Grid | None:
    """Weighted means in square cells. Residuals with no `error` are given their common scatter."""
    known = np.isfinite(x + y + residual)
    x, y, residual, error = x[known], y[known], residual[known], error[known]
    if len(x) < PER_CELL or not (longer := max(np.ptp(x), np.ptp(y))) or not residual.any():
        return None
    step = longer / np.clip(np.sqrt(len(x) / PER_CELL), 2, MOST_CELLS).round()
    edges = [_edges(y, step), _edges(x, step)]
    weight = np.where(np.isfinite(error), error, np.sqrt(np.mean(residual**2))) ** -2.0
    total, summed = (np.histogram2d(y, x, edges, weights=one)[0] for one in (weight, weight * residual))
    total[total == 0] = np.nan
    mean, noise = summed / total, float(np.nanmedian(total**-0.5))
    reach = MARGIN * max(float(np.nanquantile(np.abs(mean), SHOWN_SHARE)), NOISE_REACH * noise)
    return Grid(mean, (edges[1][0], edges[1][-1], edges[0][0], edges[0][-1]), reach, noise)


def _edges(at: Array, step: float) -> Array:
    """Of cells about `step` wide that hold all of `at`."""
    return np.linspace(at.min(), max(at.max(), at.min() + step), max(round(np.ptp(at) / step), 1) + 1)


def _repeatability(bands: Sequence[Band]) -> Panel:
    columns = []
    for band in bands:
        ratios = band.ratios
        stated = np.where(np.isfinite(ratios.residual), np.hypot(ratios.error, ratios.repeatability), np.nan)
        scatters = [MMAG_PER_FRACTION * rms_by_star(one) for one in (ratios.residual, stated)]
        columns.append(np.array([brightness(band)[0], *scatters])[:, ratios.steady])
    stars = np.hstack(columns)
    stars = stars[:, np.isfinite(stars).all(axis=0)]
    stars = stars[:, np.argsort(stars[0])]
    bins = [one for one in np.array_split(stars, MAGNITUDE_BINS, axis=1) if one.size]
    magnitude, measured, stated = np.reshape([np.median(one, axis=1) for one in bins], (-1, 3)).T
    some = stars[:, :: 1 + stars.shape[1] // MOST_POINTS]
    points = [
        Points(some[0], some[1], style="faint"),
        Points(magnitude, measured, None, "median"),
        Points(magnitude, stated, None, "stated error", "line", 1),
    ]
    return Panel(brightness(bands[0])[1], "rms (mmag)", points, None, log_y=True)

"""A light curve as charts and as the rows of a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import MAG_PER_FRACTION, Array
from scenephot._results.charts import Chart, Panel, Points
from scenephot._results.flags import flag_name
from scenephot._results.tables.limits import last_limit
from scenephot._results.words import SYSTEMS, date_of, flux_in_words, magnitude_in_words
from scenephot._stages.calibration.nightly import find_nights
from scenephot._stages.scene.measurement import Flag

FEWEST_NIGHTS = 3  # with fewer, the exposures are the light curve
USUAL_COLORS = {"u": 7, "U": 7, "B": 0, "g": 2, "V": 2, "r": 1, "R": 1, "i": 3, "I": 3, "z": 8, "y": 4}
OTHER_COLORS = (0, 5, 4, 6, 7, 8, 2, 1, 3)  # both are places in the palette
BLACK = 6
FAULTS = Flag.MASKED | Flag.OUTLIERS | Flag.SATURATED | Flag.POOR_FIT  # the flags that single out a point
MOST_NAMED_SETS = 4  # pairs of a band and a camera in a legend; of more, only the bands are named
FARTHEST_LIMIT = 0.5  # of the curve's length; an earlier limit is drawn at the edge, so as not to squeeze it
EDGE = 0.08  # of the curve's length, before its start
DEEPEST_SHADE = 0.25  # of the faintest flux; a level that may be 0 has no end in magnitudes


@dataclass
class Tables:
    """One target's light curve."""

    exposures: Table
    nightly: Table
    off: Table | None = None

    def __post_init__(self) -> None:
        self.exposures, self.nightly = _grouped(self.exposures), _grouped(self.nightly)

    @property
    def shown(self) -> Table:
        """The nights, or the exposures if there are too few nights."""
        few = find_nights(np.array(self.nightly["time"])).max() + 1 < FEWEST_NIGHTS
        return self.exposures if few else self.nightly

    @property
    def what_is_shown(self) -> str:
        return "of single exposures" if self.shown is self.exposures else "averaged over each night"


def _grouped(table: Table) -> Table:
    """The first release wrote no `band_group` and no `camera`."""
    if "camera" not in table.colnames:
        table = table.copy(copy_data=False)
        table["band_group"], table["camera"] = table["band"], ""
    return table


def light_curve_charts(tables: Tables) -> tuple[Chart, Chart]:
    """In magnitudes with upper limits, and in fluxes. Each has a place for every exposure."""
    exposures, shown, what = tables.exposures, tables.shown, tables.what_is_shown
    magnitudes, fluxes = _magnitude_panel(tables), _flux_panel(shown)
    time, flux = np.array(exposures["time"]), np.array(exposures["flux"])
    points = list(fluxes.points)
    if len(shown) < len(exposures):
        points.append(Points(time, flux, style="faint"))
        what += " (grey dots are single exposures)"
    if (faulty := np.array(exposures["flags"]) & FAULTS > 0).any():
        points.append(
            Points(time[faulty], flux[faulty], label="flagged", style="open", color=BLACK, marker=0)
        )
    return (
        Chart(
            f"Magnitudes {tables.what_is_shown}.{_key(magnitudes)}",
            [magnitudes],
            stacked=True,
            places=_magnitude_places(exposures, shown),
        ),
        Chart(
            f"Fluxes {what}.{_key(fluxes)}",
            [replace(fluxes, points=points)],
            stacked=True,
            places=np.column_stack([time, flux]),
        ),
    )


def paper_chart(tables: Tables) -> Chart:
    """The magnitudes above the fluxes, with one legend."""
    fluxes = _flux_panel(tables.shown)
    unlabelled = [replace(points, label="") for points in fluxes.points]
    panels = [replace(_magnitude_panel(tables), x_label=""), replace(fluxes, points=unlabelled)]
    capitalised = [replace(one, y_label=one.y_label[0].upper() + one.y_label[1:]) for one in panels]
    return Chart("", capitalised, stacked=True)


def group_chart(members: Mapping[str, Tables]) -> Chart:
    """The fluxes of targets that were fitted together. Each has a colour, and each band a marker."""
    points = []
    for color, (name, tables) in enumerate(members.items()):
        table = tables.shown
        time, flux, error = (np.array(table[column]) for column in ("time", "flux", "fluxerr"))
        for marker, band in enumerate(sorted(set(table["band_group"]))):
            rows, label = np.array(table["band_group"] == band), f"{name}, {band}"
            points.append(Points(time[rows], flux[rows], error[rows], label, color=color, marker=marker))
    panel = Panel("MJD", flux_label(table), points)
    return Chart(f"The members' fluxes {tables.what_is_shown}.", [panel], stacked=True)


def nightly_rows(nightly: Table) -> Iterator[dict[str, str]]:
    """Each night's cells, by heading."""
    several = len(set(nightly["camera"])) > 1
    for row in nightly:
        yield {
            "date (UTC)": date_of(row["time"]),
            "band": row["band"],
            "magnitude": magnitude_in_words(row),
            "flux": flux_in_words(row),
            "MJD": f"{row['time']:.3f}",
            **({"camera": row["camera"]} if several else {}),
            "exposures": str(row["exposures"]),
            "χ² / dof": f"{row['chi2'] / row['dof']:.1f}" if row["dof"] else "",
            "flags": ", ".join(map(flag_name, Flag(int(row["flags"])))),
        }


def flux_label(curve: Table) -> str:
    systems = set(curve["zpsys"])
    if "instrumental" in systems:
        return "flux (counts)" if len(systems) == 1 else "flux (counts, where uncalibrated)"
    return f"flux (zero point {curve['zp'][0]:g})"


def _on_magnitude_scale(table: Table) -> Array:
    """Where only some bands are calibrated, the others would be on another scale, and are left out."""
    calibrated = np.array(table["zpsys"]) != "instrumental"
    return np.asarray(calibrated if calibrated.any() else ~calibrated)


def _magnitude_places(exposures: Table, shown: Table) -> Array:
    """The time and magnitude (exposures, 2) of the point that each exposure is part of."""
    time = np.array(shown["time"])
    height = np.where(_on_magnitude_scale(shown), np.fmin(shown["mag"], shown["mag_limit"]), np.nan)
    same = np.array(exposures["band"])[:, None] == np.array(shown["band"])
    same &= np.char.find(np.array(shown["camera"]), np.array(exposures["camera"])[:, None]) >= 0
    row = np.argmin(np.where(same, np.abs(np.array(exposures["time"])[:, None] - time), np.inf), axis=1)
    return np.column_stack([time[row], height[row]])


def _magnitude_panel(tables: Tables) -> Panel:
    table = tables.shown[_on_magnitude_scale(tables.shown)]
    time, flux, magnitude, limit = (np.array(table[name]) for name in ("time", "flux", "mag", "mag_limit"))
    detected = np.isfinite(magnitude)
    error = MAG_PER_FRACTION * _bars(table) / np.where(detected, flux, np.nan)
    points = [
        _level_in_magnitudes(table[rows & detected], _colors(table)[band])
        for rows, band in _inferred_bands(table)
        if np.any(rows & detected)
    ]
    for rows, label, color, marker in _sets(table):
        points.append(Points(time[rows], magnitude[rows], error[rows], label, color=color, marker=marker))
        if np.isfinite(limit[rows]).any():
            points.append(Points(time[rows], limit[rows], style="limit", color=color))
    points += _last_limit(table, tables.off)
    systems = " or ".join(name for key, name in SYSTEMS.items() if key in table["zpsys"])
    label = f"magnitude ({systems})" if systems else "instrumental magnitude"
    return Panel("MJD", label, points, level=None, brighter_up=True)


def _level_in_magnitudes(detections: Table, color: int) -> Points:
    time, flux, level, zp = (np.array(detections[name]) for name in ("time", "flux", "fluxerr_common", "zp"))
    bright = zp - 2.5 * np.log10(flux + level)
    faint = zp - 2.5 * np.log10(np.maximum(flux - level, DEEPEST_SHADE * flux.min()))
    return Points(time, (bright + faint) / 2, (faint - bright) / 2, style="shade", color=color)


def _last_limit(table: Table, off: Table | None) -> list[Points]:
    if off is None or "band_group" not in off.colnames:
        return []
    if (row := last_limit(table, off[np.isin(off["band_group"], table["band_group"])])) is None:
        return []
    start, length = table["time"][0], max(np.ptp(table["time"]), 1.0)
    time, note = row["time"][0], ""
    if start - time > FARTHEST_LIMIT * length:
        time, note = start - EDGE * length, f"{start - time:.0f} days earlier"
    color = _colors(table)[row["band_group"][0]]
    return [Points(np.array([time]), np.array(row["mag_limit"]), style="limit", color=color, note=note)]


def _flux_panel(table: Table) -> Panel:
    time, flux, error = np.array(table["time"]), np.array(table["flux"]), _bars(table)
    shades = []
    for rows, band in _inferred_bands(table):
        level = np.array(table["fluxerr_common"])[rows]
        shades.append(Points(time[rows], flux[rows], level, style="shade", color=_colors(table)[band]))
    points = [
        Points(time[rows], flux[rows], error[rows], label, color=color, marker=marker)
        for rows, label, color, marker in _sets(table)
    ]
    return Panel("MJD", flux_label(table), [*shades, *points])


def _bars(table: Table) -> Array:
    """Where the host was inferred, the error that a band's points share is shaded, and not in the bars."""
    error = np.array(table["fluxerr"])
    for rows, _ in _inferred_bands(table):
        error[rows] = table["fluxerr_point"][rows]
    return error


def _inferred_bands(table: Table) -> Iterator[tuple[Array, str]]:
    """The rows and the name of each band whose host was inferred, if it has points enough to shade."""
    inferred = np.array(table["flags"]) & Flag.HOST_INFERRED > 0
    for band in sorted(set(table["band_group"][inferred])):
        rows = inferred & np.array(table["band_group"] == band)
        if np.ptp(table["time"][rows]) > 0:
            yield rows, band


def _key(panel: Panel) -> str:
    """What the caption says of the panel's symbols."""
    styles = {points.style for points in panel.points}
    words = {
        "limit": " Open triangles are upper limits.",
        "shade": " The shading is the error of the level, which all points share; "
        "the bars are the errors from point to point.",
    }
    return "".join(sentence for style, sentence in words.items() if style in styles)


def _sets(table: Table) -> list[tuple[Array, str, int, int]]:
    """The rows of each band and camera, with their label; the band sets the colour, the camera the marker.

    With one band and a few cameras the colours are free, and tell the cameras apart too.
    """
    group, camera = np.array(table["band_group"]), np.array(table["camera"])
    cameras, colors = sorted(set(camera)), _colors(table)
    pairs = [
        (band, name) for band in colors for name in cameras if np.any((group == band) & (camera == name))
    ]
    named = len(cameras) > 1 and len(pairs) <= MOST_NAMED_SETS
    sets, labelled = [], set()
    for band, name in pairs:
        label, marker = f"{band}, {name}" if named else band, cameras.index(name)
        color = marker if named and len(colors) == 1 else colors[band]
        sets.append(((group == band) & (camera == name), "" if label in labelled else label, color, marker))
        labelled.add(label)
    return sets


def _colors(table: Table) -> dict[str, int]:
    """From blue to red, each band in its usual colour if no other has taken it."""
    order, colors = list(USUAL_COLORS), dict[str, int]()
    bands = sorted(set(table["band_group"]))
    for band in sorted(bands, key=lambda band: order.index(band) if band in order else len(order)):
        choices = [USUAL_COLORS[band]] if band in USUAL_COLORS else []
        colors[band] = next((c for c in (*choices, *OTHER_COLORS) if c not in colors.values()), BLACK)
    return colors

"""What the report shows of a point that the reader picks."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Row

from scenephot._inputs.exclusions import shortest_names
from scenephot._results.flags import flag_meanings, flag_name
from scenephot._results.report.curves import FAULTS
from scenephot._results.report.errors import ROW_KEYS
from scenephot._results.report.images import draw_strip
from scenephot._results.report.stamps import ShownStamps
from scenephot._results.result import Result
from scenephot._results.words import date_of, flux_in_words, magnitude_in_words
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.positions import Measured

MOST_TERMS, LEAST_SHARE = 3, 0.01  # of the budget, and of the variance, that are shown for a point
MOST_BYTES = 10_000_000  # of the page, for all the points that can be picked


@dataclass(frozen=True)
class Picker:
    """Of one light curve."""

    points: list[dict[str, Any]]  # in order of time; each has its `row` in the light curve
    total: int  # rows of the light curve, of which the last targets may have only some among `points`


def pickers(result: Result, measured: Sequence[Measured]) -> dict[str, Picker]:
    """By name. Points are taken a target at a time, faulty ones first, until the page is full."""
    names, room, found = shortest_names(result.frames["image"]), MOST_BYTES, {}
    for one in measured:
        points, candidates = [], _points(result, one, names)
        while room > 0 and (point := next(candidates, None)):
            points.append(point)
            room -= len(json.dumps(point))
        points.sort(key=lambda point: point["row"])
        found[one.target.name] = Picker(points, len(result.lightcurves[one.target.name]))
    return found


def exclusion_line(config: Mapping[str, Any]) -> tuple[str, str]:
    """The config's `exclude` as one line, in two parts: a frame's quoted name goes between them."""
    frames = "".join(f"{_as_yaml(entry)}, " for entry in config["exclude"]["frames"])
    others = "".join(
        f", {key}: {_as_yaml(own)}" for key, own in config["exclude"].items() if own and key != "frames"
    )
    return f"exclude: {{frames: [{frames}", f"]{others}}}"


def _as_yaml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _points(result: Result, one: Measured, names: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    table, meanings = result.lightcurves[one.target.name], flag_meanings()
    errors, stamps = result.errors[one.target.name], {}
    for band, curve in one.curves.items():
        shown = ShownStamps.of(band, curve)
        for plane, frame in enumerate(curve.frames):
            stamps[band.series.exposures[frame].info.label] = shown, plane
    for index in np.argsort(np.array(table["flags"]) & FAULTS == 0, kind="stable").tolist():
        row = table[index]
        shown, plane = stamps[row["image"]]
        flags = [f"{flag_name(flag)}: {meanings[flag]}" for flag in Flag(int(row["flags"]))]
        facts = {
            "magnitude": magnitude_in_words(row),
            "flux": flux_in_words(row),
            "frame": _conditions(row),
            "fit": f"χ² per pixel {shown.chi2[plane]:.2f}",
            "largest errors": _largest_errors(errors[index], row["fluxerr"]),
            "flags": "\n".join(flags).replace("`", "") or "none",
        }
        title = f"{date_of(row['time'])}, {row['band_group']}, {names[row['image']]}"
        yield {
            "row": index,
            "title": f"{title} (flagged)" if row["flags"] & FAULTS else title,
            "frame": _as_yaml(names[row["image"]]),
            "stamps": draw_strip(*shown.scaled(plane)),
            "facts": list(facts.items()),
        }


def _largest_errors(terms: Row, total: float) -> str:
    """Each with its share of the point's variance."""
    errors = sorted(((terms[name], name) for name in terms.colnames[ROW_KEYS:]), reverse=True)
    shown = [(error, name) for error, name in errors[:MOST_TERMS] if (error / total) ** 2 >= LEAST_SHARE]
    return ", ".join(
        f"{name.replace('_', ' ')} ±{float(f'{error:.2g}'):g} ({(error / total) ** 2:.0%})"
        for error, name in shown
    )


def _conditions(row: Row) -> str:
    forms = {"time": "MJD {:.4f}", "exptime": "{:g} s", "airmass": "airmass {:.2f}", "fwhm": "FWHM {:.2f}″"}
    known = [form.format(row[name]) for name, form in forms.items() if np.isfinite(row[name])]
    return ", ".join(known if row["camera"] == "unknown" else [*known, row["camera"]])

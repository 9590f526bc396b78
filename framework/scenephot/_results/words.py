"""Results as the terminal and the report say them."""

import math
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from scenephot._conventions.notation import MJD_ZERO
from scenephot._results.diagnostics.finding import bias_in_words

if TYPE_CHECKING:
    from astropy.table import Table

SYSTEMS = {"ab": "AB", "vega": "Vega"}
FINE_ERROR = 0.02  # magnitudes; under it, a third decimal means something
MOST_NAMED = 3  # targets or stars in one sentence
SHOWN_SIGMA = 2.0  # by which an effect must differ from 0 to be worth a word
NOTABLE_BIAS = 1.0  # mmag


def date_of(mjd: float) -> str:
    """The day in UTC; empty for a time that no calendar holds."""
    try:
        return (MJD_ZERO + timedelta(days=float(mjd))).date().isoformat()
    except (OverflowError, ValueError):
        return ""


def magnitude_in_words(row: Any) -> str:
    """Of a row of a light curve: "19.52 ± 0.03", or "> 22.41" for an upper limit."""
    if math.isfinite(row["mag"]):
        digits = 3 if row["magerr"] < FINE_ERROR else 2
        return f"{row['mag']:.{digits}f} ± {row['magerr']:.{digits}f}"
    return f"> {row['mag_limit']:.2f}" if math.isfinite(row["mag_limit"]) else "–"


def flux_in_words(row: Any) -> str:
    """Of a row of a light curve, to two digits of its error."""
    digits = max(1 - math.floor(math.log10(row["fluxerr"])), 0) if row["fluxerr"] > 0 else 0
    return f"{row['flux']:.{digits}f} ± {row['fluxerr']:.{digits}f}"


def run_in_words(summary: Mapping[str, Any], nightly: Mapping[str, "Table"]) -> list[str]:
    """A few lines on a run by any release: its targets, their latest magnitudes, and what went amiss."""
    lines = []
    for name, target in list(summary["targets"].items())[:MOST_NAMED]:
        latest = {row["band"]: row for row in nightly[name]}
        magnitudes = ", ".join(f"{band} {magnitude_in_words(row)}" for band, row in latest.items())
        day = date_of(nightly[name]["time"][-1])
        lines.append(f"{name}: {counted(target['exposures'], 'point')} until {day}; latest {magnitudes}")
    if others := len(summary["targets"]) - len(lines):
        lines.append(f"and {counted(others, 'more target')}")
    if summary["unmeasured"]:
        lines.append(f"{counted(len(summary['unmeasured']), 'target')} not measured; see .unmeasured")
    lines.append(f"{summary['frames']['used']} of {counted(summary['frames']['input'], 'frame')} used")
    if summary["warnings"]:
        lines.append(f"{counted(len(summary['warnings']), 'warning')}; see .warnings")
    return lines


def some_of(names: Iterable[str]) -> str:
    """As in "a, b, c and 4 more"."""
    names = list(dict.fromkeys(names))
    first = ", ".join(names[:MOST_NAMED])
    return f"{first} and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else first


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def caveats(target: dict[str, Any]) -> list[str]:
    """What a reader of one light curve must know, from its entry in the summary."""
    bands = {found["band_group"]: found for found in target["bands"].values()}
    sentences = []
    if levels := [
        f"±{one['common_error']:.2g} in {band}" for band, one in bands.items() if one["host"] == "inferred"
    ]:
        sentences.append(
            "Too few frames show the host without this source, so the host's light under it was inferred "
            f"from the light around it. All the fluxes may be off by one amount, {', '.join(levels)}; the "
            "curve's shape is better known. Frames taken after the source has faded will remove this error."
        )
    if bare := [band for band, one in bands.items() if one["host"] == "inferred" and not one["host_mag"]]:
        sentences.append(
            f"The level in {', '.join(bare)} assumes that no unresolved light, such as a nucleus, lies under "
            "the source. If an archive has measured some, give it as the target's host_mag."
        )
    sentences += [
        f"Unresolved host light of {given['value']:g} ± {given['error']:g} mag was allowed for in {band}."
        for band, one in bands.items()
        if (given := one["host_mag"])
    ]
    sentences += [
        f"The noisy position makes the {band} fluxes {bias_in_words(found['low_snr_bias_mmag'])} on average, "
        "which is not corrected."
        for band, found in bands.items()
        if abs(found["low_snr_bias_mmag"]) > NOTABLE_BIAS
    ]
    return sentences


def effects_in_words(bands: Mapping[str, Any]) -> list[str]:
    """From the summary's bands: a sentence on the effects that are in the model, if any is."""
    where: dict[str, dict[str, None]] = {}
    for key, band in bands.items():
        for camera in band["cameras"].values() if "part_of" not in band else ():
            for name, effect in camera["effects"].items():
                if isinstance(effect, dict) and effect["applied"] and _is_shown(effect):
                    where.setdefault(name, {})[key] = None
    parts = [f"{name} (in {', '.join(keys)})" for name, keys in where.items()]
    return [f"The model includes these effects: {', '.join(parts)}."] if parts else []


def _is_shown(effect: Mapping[str, Any]) -> bool:
    """One that the stars cannot judge stays in the errors, but changes no flux."""
    value, error = (np.array(effect[part], float) for part in ("value", "error"))
    return bool(np.any(np.abs(value) > SHOWN_SIGMA * error))


def correlation_in_words(group: "Table") -> str:
    """Of a table in groups/: how the errors of different members' fluxes on one image go together."""
    target, image = np.array(group["target"]), np.array(group["image"])
    first, second = np.nonzero((image == image[:, None]) & (target < target[:, None]))
    if not len(first):
        return ""
    error = np.array(group["fluxerr"])
    correlation = np.array(group["fluxcov"])[first, second] / (error[first] * error[second])
    return (
        f"On one exposure, the errors of two members have a correlation of {np.median(correlation):+.2f} "
        f"(from {correlation.min():+.2f} to {correlation.max():+.2f}), which matters for their ratio."
    )

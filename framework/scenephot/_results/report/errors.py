"""The budget of errors as a table for a paper."""

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._stages.scene.error_terms import MEANINGS

ROW_KEYS = 3  # the columns of an errors table that come before its terms
OTHER_MEANING = "what the stars leave unknown of this effect or correction"
ZERO_POINT_MEANING = "the calibration, as it holds for this target; it is not in the points' errors"


def budget_tables(errors: Table, exposures: Table) -> dict[str, list[dict[str, str]]]:
    """For each band, a row per term, the largest first, and then their total."""
    groups = np.array(exposures["band_group"])
    return {
        group: _rows(errors[groups == group], exposures[groups == group], brightness or {})
        for group, brightness in errors.meta["brightness_mmag"].items()
    }


def _rows(errors: Table, exposures: Table, brightness: dict[str, float]) -> list[dict[str, str]]:
    flux, total = np.array(exposures["flux"]), np.array(exposures["fluxerr"])
    terms = {name: np.array(errors[name]) for name in errors.colnames[ROW_KEYS:] if np.any(errors[name])}
    best = int(np.argmax(flux / total))

    def row(name: str, meaning: str, error: Array | None, of_curve: float | None) -> dict[str, str]:
        share = "" if error is None else f"{100 * np.mean((error / total) ** 2):.1f}"
        at_best = (
            f"{MMAG_PER_FRACTION * error[best] / flux[best]:.1f}" if error is not None and brightness else ""
        )
        whole = "" if of_curve is None else f"{of_curve:.1f}"
        return {"term": name, "share": share, "best": at_best, "whole": whole, "meaning": meaning}

    order = sorted(terms, key=lambda name: -np.mean((terms[name] / total) ** 2))
    rows = [row(name, MEANINGS.get(name, OTHER_MEANING), terms[name], brightness.get(name)) for name in order]
    if "zero_point" in brightness:
        rows.append(row("zero_point", ZERO_POINT_MEANING, None, brightness["zero_point"]))
    whole = float(np.linalg.norm(list(brightness.values()))) if brightness else None
    return [*rows, row("total", "", total, whole)]

"""Whether cameras agree on the targets, on the nights that they share."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import MMAG_PER_FRACTION, Array
from scenephot._results.charts import Chart, Panel, Points
from scenephot._results.diagnostics.finding import Finding, estimate
from scenephot._results.fluxes import LEAST_SNR
from scenephot._stages.calibration.nightly import find_nights

TITLE = "offsets between cameras"


def camera_offsets(curves: Sequence[Table], group: str) -> Finding | None:
    """Of the targets' light curves in one band. None if one camera took all their points."""
    counts = Counter(name for curve in curves for name in curve["camera"][curve["band_group"] == group])
    if len(counts) < 2:
        return None
    figures, words, points = [], [], list[Points]()
    for base, other in combinations([name for name, _ in counts.most_common()], 2):
        shared = [one for curve in curves if (one := _shared_nights(curve, group, other, base))]
        if not shared:
            continue
        time, offset = (np.concatenate([one[part] for one in shared]) for part in (0, 1))
        variance = np.concatenate([covariance.diagonal() for *_, covariance in shared])
        weight = np.concatenate([np.linalg.inv(covariance).sum(axis=1) for *_, covariance in shared])
        mean, error = weight @ offset / weight.sum(), weight.sum() ** -0.5
        nights = len(np.unique(find_nights(time)))
        figures.append(
            {"camera": other, "minus": base, "nights": nights, "offset_mmag": estimate(mean, error)}
        )
        words.append(
            f"{other} is {abs(mean):.1f} ± {error:.1f} mmag {'fainter' if mean > 0 else 'brighter'} than "
            f"{base} over {nights} night{'s' * (nights > 1)}."
        )
        points.append(Points(time, offset, np.sqrt(variance), f"{other} − {base}", color=len(points)))
    if not figures:
        return Finding(TITLE, "No two cameras saw a target well on the same night.")
    words.append(
        "An offset remains if a target's colour is not the stated one, or if it varies within hours."
    )
    chart = Chart("The targets on shared nights.", [Panel("MJD", "difference (mmag)", points)], stacked=True)
    return Finding(TITLE, " ".join(words), {"pairs": figures}, [chart])


def _shared_nights(curve: Table, group: str, first: str, second: str) -> tuple[Array, Array, Array] | None:
    """Their times, the first camera's magnitude minus the second's in mmag, and the covariance of those."""
    time, flux, covariance = (np.array(curve[name]) for name in ("time", "flux", "fluxcov"))
    night, in_band = find_nights(time), np.array(curve["band_group"] == group)
    rows = [in_band & np.array(curve["camera"] == name) for name in (first, second)]
    nights = np.intersect1d(night[rows[0]], night[rows[1]])
    weights = [(night == nights[:, None]) * own / np.array(curve["fluxerr"]) ** 2 for own in rows]
    a, b = (weight / weight.sum(axis=1, keepdims=True) for weight in weights)  # each gives a nightly mean
    level, spread = (a + b) @ flux / 2, (a - b) @ covariance @ (a - b).T
    if not (good := level > LEAST_SNR * np.sqrt(spread.diagonal())).any():
        return None
    scale = -MMAG_PER_FRACTION / level[good]
    return (
        (a @ time)[good],
        scale * ((a - b) @ flux)[good],
        np.outer(scale, scale) * spread[np.ix_(good, good)],
    )

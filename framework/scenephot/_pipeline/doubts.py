"""What a user must be told about one target."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from scenephot._pipeline.positions import Measured
from scenephot._scene.measurement import Flag

NEGATIVE_SIGMA = 5.0
RESTLESS_CHI2 = 9.0  # per frame outside the window


def why_unmeasured(one: Measured) -> str:
    reasons = [f"band {band}: {reason}" for band, reason in one.failures.items()]
    return "; ".join(reasons) or "its frames are unusable"


def doubts(one: Measured) -> Iterator[str]:
    """Each follows the target's name."""
    curves = one.curves.values()
    if one.failures:
        yield f"was not measured in {why_unmeasured(one)}"
    if one.target.position == "fit" and not one.donors:
        yield "is too faint to locate, or not where it was given, and was measured at that position"
    if any(np.any(c.flux < -NEGATIVE_SIGMA * np.sqrt(c.covariance.diagonal())) for c in curves):
        yield "has clearly negative fluxes, so it shines outside its window; check mjd_start and mjd_end"
    elif any(curve.off_chi2 > RESTLESS_CHI2 for curve in curves):
        yield "seems to vary outside its window, which biases the host; check mjd_start and mjd_end"
    if np.mean(np.hstack([curve.flags & Flag.POOR_FIT for curve in curves]) > 0) > 0.5:
        cause = "a galaxy needs `host: fit`" if one.target.host == "none" else "a neighbour may vary or move"
        yield f"is fitted poorly on most frames: see its residuals; {cause}"
    lost = Counter(
        reason
        for band, curve in one.curves.items()
        for frame, reason in curve.left_out.items()
        if one.target.is_on(band.series.mjd[frame])
    )
    for reason, count in lost.items():
        yield f"has no flux on {count} of its frames: {reason}"

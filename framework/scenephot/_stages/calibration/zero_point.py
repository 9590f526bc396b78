"""One band's zero point: the robust mean of its stars' own, after the corrections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.correction import Calibrators, Corrected, Correction
from scenephot._core.errors import Unusable
from scenephot._core.fitting import LinearFit, robust_fit
from scenephot._core.numerics import Array

FEW_STARS = 4  # below this, a blunder cannot be told from scatter
LARGE_SCATTER = 0.05  # magnitudes
SMALLEST_ERROR = 1e-5  # magnitudes; keeps every weight finite


@dataclass(frozen=True)
class LocalZeroPoint:
    """What the calibration does to one source, on each of its frames. All is in magnitudes.

    Attributes
    ----------
    correction : (frames,)
        The source's magnitude is the band's zero point, less this, less 2.5 log10 of its counts.
    variance : float
        Of the zero point, from the stars' mean and from the catalog; NaN if it is unknown.
    errors : dict of str to (frames, k)
        By correction: how far 1σ of each of its unknowns moves the source against the stars' mean.
    band, field : str
        They name the zero point, which all the sources of one band and field share.
    catalog_error : float
        The part of √`variance` that all fields share.
    """

    correction: Array
    variance: float
    errors: dict[str, Array]
    band: str = ""
    field: str = ""
    catalog_error: float = 0.0

    @property
    def scope(self) -> str:
        return f"{self.band} of {self.field}"

    @classmethod
    def absent(cls, frames: int) -> "LocalZeroPoint":
        return cls(np.zeros(frames), np.nan, {})


@dataclass(frozen=True)
class _Step:
    """A correction that was applied."""

    correction: Correction
    result: Corrected
    shifts: Array  # (stars, k)
    color: Array  # (stars,)

    def at(self, position: Array, color: Array) -> tuple[Array, Array]:
        """The change (n,) of any sources' zero points, and their shifts (n, k)."""
        if self.result.at is None:
            return self._by_alpha(color)
        with blamed(self.correction):
            change, shifts = self.result.at(position, color)
            return np.broadcast_to(change, len(color)), _stacked(shifts, len(color), self.shifts.shape[1])

    def _by_alpha(self, color: Array) -> tuple[Array, Array]:
        """A colour term reaches the targets, and with it whatever part of a shift follows colour."""
        alpha, slopes = self.result.values.get("alpha", (0.0, 0.0))[0], np.zeros(self.shifts.shape[1])
        known = np.isfinite(self.color + self.shifts.sum(axis=1))
        if alpha and len(np.unique(self.color[known])) > 1:
            slopes = np.linalg.lstsq(np.vander(self.color[known], 2), self.shifts[known])[0][0]
        return np.nan_to_num(alpha) * color, np.outer(color, slopes)


@dataclass(frozen=True)
class ZeroPoint:
    """magnitude = value - 2.5 log10(reference counts). All is in magnitudes."""

    value: float
    error: float
    budget: dict[str, float]  # parts of `error`, which add in quadrature
    used: Array  # (stars,) False for blunders and stars that could not be corrected
    residual: Array  # (stars,) each star's corrected zero point minus `value`
    scatter: float  # between stars, beyond their errors
    warnings: list[str]
    files: dict[str, str]  # text that the corrections want written, by file name
    corrections: list[dict[str, Any]]
    system: str  # ab or vega
    source: str = "catalog"  # or header, whose `error` is unknown and NaN
    steps: tuple[tuple[_Step, Array], ...] = ()  # each with the mean (k,) of the stars' shifts
    band: str = ""
    field: str = ""  # the sky position of one of its stars

    def at(self, point: Array, color: Array) -> LocalZeroPoint:
        """For a source at `point`, from −1 to 1 over the reference, of `color` (frames,); NaN is 0.

        With a point for each colour, the rows are sources.
        """
        position, color = np.array(np.broadcast_to(point, (len(color), 2))), np.nan_to_num(color)
        correction, variance, errors = np.zeros(len(color)), self.error**2, dict[str, list[Array]]()
        for step, of_stars in self.steps:
            change, shifts = step.at(position, color)
            correction, variance = correction + change, variance - of_stars @ of_stars
            errors.setdefault(step.correction.name, []).append(shifts - of_stars)
        columns = {name: np.hstack(own) for name, own in errors.items()}
        return LocalZeroPoint(
            correction, variance, columns, self.band, self.field, self.budget.get("catalog", 0.0)
        )

    @property
    def color_term(self) -> tuple[float, float]:
        """α and its error, from the corrections that report an `alpha`; 0 if none does."""
        fitted = [one["values"]["alpha"] for one in self.corrections if "alpha" in one.get("values", ())]
        value, error = (sum(one[part] or 0.0 for one in fitted) for part in ("value", "error"))
        return value, error

    def summary(self) -> dict[str, Any]:
        """Plain values for summary.json."""
        return {
            "source": self.source,
            "zero_point": self.value,
            "zero_point_error": self.error,
            "system": self.system,
            "budget": self.budget,
            "scatter": self.scatter,
            "stars": len(self.used),
            "stars_used": int(self.used.sum()),
            "corrections": self.corrections,
        }


def fit_zero_point(stars: Calibrators, corrections: Sequence[Correction]) -> ZeroPoint:
    """ZP = ⟨m + 2.5 log10 F + corrections⟩, over stars of catalog magnitude m and mean flux F.

    The mean is weighted by each star's error and by a fitted scatter, and leaves out blunders.

    Parameters
    ----------
    stars : Calibrators
    corrections : sequence of Correction
        They are applied in this order.

    Returns
    -------
    ZeroPoint
        In magnitudes. Its `error` holds where the corrections are 0, and `at` gives that of any source.

    Raises
    ------
    Unusable
        If no star can be used.
    """
    from scipy import special

    stars = replace(stars, error=np.maximum(stars.error, SMALLEST_ERROR))
    mean = _mean(stars)
    warnings: list[str] = []
    files: dict[str, str] = {}
    reports: list[dict[str, Any]] = []
    steps: list[_Step] = []
    for correction in corrections:
        name = correction.name
        try:
            with blamed(correction):
                result = correction.apply(stars)
                corrected = replace(stars, zero_point=np.reshape(result.zero_point, stars.flux.shape))
                step = _Step(
                    correction,
                    result,
                    _stacked(result.shifts, len(stars.flux), len(result.shifts)),
                    stars.color,
                )
                values = {
                    key: {"value": _plain(v), "error": _plain(e)} for key, (v, e) in result.values.items()
                }
            after = _mean(corrected)
        except Unusable as reason:
            warnings.append(f"{name} was not applied: {reason}")
            reports.append({"name": name, "applied": False, "reason": str(reason)})
            continue
        residuals = {"before": _describe(stars, mean), "after": _describe(corrected, after)}
        reports.append({"name": name, "applied": True, "values": values, **residuals})
        warnings += [f"{name}: {warning}" for warning in result.warnings]
        files |= result.files
        steps.append(step)
        stars, mean = corrected, after

    share = _shares(stars, mean)
    # A scatter measured on a few stars is itself uncertain: Student's t keeps the error a 68% interval.
    student = special.stdtrit(max(len(share) - 1, 1), special.ndtr(1.0))
    variances = {
        "measurement": np.sum((share * stars.error[mean.used]) ** 2),
        "scatter": np.sum(share**2) * (student * mean.scatter) ** 2,
    }
    mean_shifts = [share @ step.shifts[mean.used] for step in steps]
    for step, shift in zip(steps, mean_shifts, strict=True):
        if len(shift):
            variances[step.correction.name] = variances.get(step.correction.name, 0.0) + shift @ shift
    return ZeroPoint(
        value=float(mean.coefficients[0]),
        error=float(np.sqrt(sum(variances.values()))),
        budget={name: float(np.sqrt(variance)) for name, variance in variances.items()},
        used=mean.used,
        residual=mean.residual,
        scatter=mean.scatter,
        warnings=[f"band {stars.band}: {warning}" for warning in warnings + _weaknesses(mean)],
        files=files,
        corrections=reports,
        system=stars.system,
        steps=tuple(zip(steps, mean_shifts, strict=True)),
    )


def _stacked(shifts: Sequence[Array], points: int, count: int) -> Array:
    return np.reshape([np.broadcast_to(shift, points) for shift in shifts], (count, points)).T


def _mean(stars: Calibrators) -> LinearFit:
    if not np.any(np.isfinite(stars.zero_point) & np.isfinite(stars.error)):
        raise Unusable(f"no star in band {stars.band} has both a catalog magnitude and a measured flux")
    return robust_fit(np.ones((len(stars.flux), 1)), stars.zero_point, stars.error)


def _shares(stars: Calibrators, mean: LinearFit) -> Array:
    """Each used star's share of the mean."""
    weight = 1 / (stars.error[mean.used] ** 2 + mean.scatter**2)
    return np.asarray(weight / weight.sum())


def _describe(stars: Calibrators, mean: LinearFit) -> dict[str, Any]:
    """The residuals about the mean: their weighted rms, and their trends per magnitude."""
    described: dict[str, Any] = {
        "zero_point": float(mean.coefficients[0]),
        "rms": float(np.sqrt(_shares(stars, mean) @ mean.residual[mean.used] ** 2)),
    }
    for name, against in (("magnitude_slope", stars.magnitude), ("color_slope", stars.color)):
        known = mean.used & np.isfinite(against)
        described[name] = None
        if len(np.unique(against[known])) > 2:
            weight = 1 / (stars.error[known] ** 2 + mean.scatter**2)
            lever = against[known] - np.average(against[known], weights=weight)
            precision = weight @ lever**2
            slope = (weight * lever) @ mean.residual[known] / precision
            described[name] = {"value": float(slope), "error": float(precision**-0.5)}
    return described


def _weaknesses(mean: LinearFit) -> list[str]:
    count, warnings = int(mean.used.sum()), []
    if count < FEW_STARS:
        warnings.append(
            f"the zero point rests on {count} star{'s' * (count > 1)}, too few to reveal a wrong catalog "
            "magnitude; a deeper catalog would make it safe"
        )
    if mean.scatter > LARGE_SCATTER:
        warnings.append(
            f"the stars disagree on the zero point by {mean.scatter:.2f} mag rms, which its error includes; "
            "check that the catalog's band matches the filter"
        )
    return warnings


def _plain(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None

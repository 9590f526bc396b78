"""The simultaneous astrometric fit: x_ij = T_i(X_j + μ_j (t_i − t₀)) for star j on frame i."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.fitting import robust_fit
from scenephot._core.noise import MEDIAN_CHI2, excess_scatter
from scenephot._core.numerics import DAYS_PER_YEAR, Array, field_terms, masked_median
from scenephot._core.transform import Transform
from scenephot._stages.series.mapping import Mapping

ROUNDS = 7  # of the alternation; positions have settled to a thousandth of a pixel by then
FEWEST_ROUNDS, CONVERGED = 3, 0.001  # those find the floor and the outliers; pixels
MOTION_DELTA_CHI2 = 16.0  # the fall in χ² that frees a proper motion; noise gives it once in 3,000 stars
OUTLIER_CHI2 = 16.0  # of one measurement; noise gives it once in 3,000
SHORTEST_BASELINE = 20.0  # days; over less, a shift is not a proper motion
FIRST_FLOOR = 0.1  # pixels; a generous start, so that the first round rejects nothing good
LEAST_FLOOR = 1e-3  # pixels; keeps every weight finite
TOLERATED_EXCESS = 1.5  # a star's median χ² exceeds its expectation by this much from noise alone
UNDATED_WEIGHT = 1e-6  # a frame of unknown date says nothing of where a star is now
PRECISE_SHARE = 0.4  # of the measurements: in the others, shot noise hides the floor
STARS_PER_DRIFT_TERM = 4  # with fewer, the common drift would take up real motions


@dataclass(frozen=True)
class Astrometry:
    """All lengths are in the reference frame's pixels."""

    mappings: tuple[Mapping, ...]  # T, for each frame
    epoch: float  # t₀, MJD
    position: Array  # (stars, 2) X
    position_error: Array  # (stars,) per axis
    motion: Array  # (stars, 2) μ per year; 0 unless it is significant
    floor: float  # per axis: the noise beyond shot noise, of the reference frame's camera
    floors: Array  # (frames,) the same, of each frame's camera
    residual: Array  # (frames, stars, 2) NaN where unseen or rejected
    error: Array  # (frames, stars) per axis, from shot noise
    shift: Array  # (frames, stars, 2) what effects add to the stars' places, and was taken out before the fit

    @property
    def weight(self) -> Array:
        """(frames, stars) 1 / the variance of each residual along an axis; 0 where there is none."""
        return np.where(
            np.isfinite(self.residual[..., 0]), 1 / (self.error**2 + self.floors[:, None] ** 2), 0
        )

    def at(self, mjd: float) -> Array:
        """The stars' positions at one time."""
        return self.position + self.motion * (mjd - self.epoch) / DAYS_PER_YEAR

    def select(self, stars: Array) -> "Astrometry":
        by_star = {name: getattr(self, name)[stars] for name in ("position", "position_error", "motion")}
        by_star |= {name: getattr(self, name)[:, stars] for name in ("residual", "error", "shift")}
        return replace(self, **by_star)


def fit_astrometry(
    measured: Array,
    error: Array,
    mjd: Array,
    camera: Array,
    *,
    guesses: Sequence[Mapping],
    start: Array,
    reference: int,
    transform: Transform,
) -> Astrometry:
    """Fit x_ij = T_i(X_j + μ_j (t_i − t₀)) by least squares, alternating between the frames and the stars.

    Parameters
    ----------
    measured, error : (frames, stars, 2) and (frames, stars)
        x_ij and its error along each axis, in each frame's own pixels; NaN where a star is unseen.
    mjd : (frames,)
        t_i; NaN for a frame of unknown date.
    camera : (frames,) int
        Frames of one camera share an astrometric floor.
    guesses : sequence of Mapping
        A first guess of each T_i.
    start : (stars, 2)
        A first guess of X, in the reference frame's pixels.
    reference : int
        The frame whose T is the identity.
    transform : Transform
        The plugin that fits what the guesses leave of T.
    """
    mappings = list(guesses)
    zoom = np.array([mapping.zoom for mapping in mappings])[:, None]
    to_reference, dated = np.linalg.inv([guess.seed[1:] for guess in guesses]), np.isfinite(mjd)
    epoch = float(np.nanmean(mjd)) if dated.any() else 0.0
    seen, years = np.isfinite(error), np.nan_to_num(mjd - epoch) / DAYS_PER_YEAR
    variance = np.where(seen, error / zoom, np.inf) ** 2
    position, motion = start, np.zeros_like(start)
    floor, kept, excess_variance = np.full((len(mjd), 1), FIRST_FLOOR), seen, np.ones(len(start))

    def refit_frames() -> Array:
        """Update the mappings; returns the residuals, 0 where unseen."""
        weight, residual = kept / (variance + floor**2) / excess_variance / zoom**2, np.zeros(measured.shape)
        for i, (use, mapping) in enumerate(zip(kept, mappings, strict=True)):
            stars = position + motion * years[i]
            if use.any():
                mappings[i] = mapping.refitted(transform, stars[use], measured[i, use], weight[i, use])
            miss = measured[i, seen[i]] - mappings[i].apply(stars[seen[i]])
            residual[i, seen[i]] = miss @ to_reference[i]
        return residual

    for round_ in range(1, ROUNDS + 1):
        offset = refit_frames() + motion * years[:, None, None]
        weight = kept / (variance + floor**2) * np.where(dated, 1, UNDATED_WEIGHT)[:, None]
        shift, motion = _fit_stars(offset, weight, years, position)
        position = position + shift
        left = offset - shift - motion * years[:, None, None]
        for one in np.unique(camera):
            floor[camera == one] = _floor(left[camera == one], variance[camera == one])
        chi2 = np.sum(left**2, axis=2) / (variance + floor**2)
        typical_chi2 = masked_median(chi2, seen, axis=0)
        excess_variance = np.maximum(typical_chi2 / MEDIAN_CHI2[2] / TOLERATED_EXCESS, 1)
        # A frame whose stars all miss has a worse transform; that is no reason to drop them.
        frame_excess = np.maximum(masked_median(chi2, seen, axis=1) / MEDIAN_CHI2[2], 1)[:, None]
        kept = seen & (chi2 < OUTLIER_CHI2 * np.maximum(excess_variance, frame_excess))
        if round_ >= FEWEST_ROUNDS and np.sqrt(np.mean(shift**2)) < CONVERGED:
            break

    # The fit is blind to a common distortion; fix it so that T is the identity on the reference.
    motion = (mappings[reference].jacobian(position) @ motion[..., None])[..., 0]
    position = mappings[reference].apply(position)
    residual = np.where(kept[..., None], refit_frames(), np.nan)
    mappings[reference] = Mapping()
    position_error = np.sqrt(excess_variance / (np.sum((kept / (variance + floor**2)), axis=0) + 1e-6))
    return Astrometry(
        mappings=tuple(mappings),
        epoch=epoch,
        position=position,
        position_error=position_error,
        motion=motion,
        floor=float(floor[reference, 0]),
        floors=floor[:, 0],
        residual=residual,
        error=error / zoom,
        shift=np.zeros(residual.shape),
    )


def _fit_stars(offset: Array, weight: Array, years: Array, position: Array) -> tuple[Array, Array]:
    """Each star's mean offset, or a line through time where that fits far better."""
    total = weight.sum(axis=0) + 1e-30
    middle = years @ weight / total
    time = years[:, None] - middle
    lever = np.sum(weight * time**2, axis=0) + 1e-30
    mean = np.einsum("fs,fsk->sk", weight, offset) / total[:, None]
    slope = np.einsum("fs,fsk->sk", weight * time, offset) / lever[:, None]
    left = np.einsum("fs,fsk->s", weight, (offset - mean - slope * time[..., None]) ** 2)
    freedom = 2 * np.count_nonzero(weight, axis=0) - 4
    precision = lever / np.maximum(left / np.maximum(freedom, 1), 1)
    timed = (freedom > 0) & (np.sqrt(12 * lever / total) * DAYS_PER_YEAR > SHORTEST_BASELINE)
    if timed.any():
        slope[timed] -= _drift(position[timed], slope[timed], precision[timed] ** -0.5)
    delta_chi2 = np.sum(slope**2, axis=1) * precision
    # Half the stars stay still, or the whole field could drift.
    moving = timed & (delta_chi2 > max(MOTION_DELTA_CHI2, np.median(delta_chi2)))
    motion = slope * moving[:, None]
    return mean - motion * middle[:, None], motion


def _drift(position: Array, slope: Array, error: Array) -> Array:
    """The smooth motion that most stars share: the pull of the few moving ones on the transforms."""
    terms = field_terms(position, STARS_PER_DRIFT_TERM)
    return np.asarray(
        terms @ np.column_stack([robust_fit(terms, axis, error).coefficients for axis in slope.T])
    )


def _floor(residual: Array, variance: Array) -> float:
    """The noise that brings the median χ² of the more precise measurements to what it should be."""
    if not np.isfinite(variance).any():
        return FIRST_FLOOR
    precise = variance <= np.quantile(variance[np.isfinite(variance)], PRECISE_SHARE)
    return max(excess_scatter(residual[precise], variance[precise], robust=True), LEAST_FLOOR)

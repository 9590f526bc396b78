"""The field stars through the solver, and from their fluxes each frame's photometric ratio."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.errors import Unusable, commonest
from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import TINY, Array, masked_median, robust_sigma
from scenephot._core.scene import Scene, Stamps
from scenephot._core.solver import Solver
from scenephot._stages.scene.apertures import aperture_excess, compare_stars
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.crowding import truly_variable
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.target_stars import held_out_ratios
from scenephot._stages.series.flux_scale import Ratios, fit_flux_scale
from scenephot._stages.series.series import Series
from scenephot._stages.survey.anchors import Anchors

WORST_RATIO_ERROR = 0.2  # a frame whose scale is known no better than this adds nothing to a light curve
NOTABLE_FAILURES = 0.25  # share of the stars; a few always fail, on edges and defects
FEWEST_PULLS, LOWEST_PULL_RMS, HIGHEST_PULL_RMS = 60, 0.6, 1.6  # chance seldom takes so many pulls so far
POOR_REPEATABILITY = 0.02  # steady stars repeat better than this on any camera
FEWEST_FOR_TREND = 10  # frames; on fewer, a line would take up much of a star's true scatter
FLUX_POWERS = (1, 2, 2, 1, 1, 2)  # of each quantity that `measure_star` gives
QUANTITIES = len(FLUX_POWERS)


def measure_star(solver: Solver, response: Response, stamps: Stamps) -> Array:
    """(QUANTITIES, frames) in reference counts, NaN where not measured.

    They are the flux, its variance, the sky's part of that, the fitted sky, the aperture's excess over the
    flux, and that excess's variance.
    """
    stamps, clear = response.applied(stamps), np.flatnonzero(~stamps.saturated)
    if not len(clear):
        raise Unusable("it is saturated on every frame")
    shown, count = stamps[clear] if stamps.saturated.any() else stamps, len(clear)
    scene = Scene(shown, np.ones(count, bool), fit_position=True, fit_host=False, scale_error=np.zeros(count))
    table, found = np.full((QUANTITIES, len(stamps)), np.nan), measure(solver, scene)
    variances = found.fit.covariance.diagonal(), found.fit.sky_covariance.diagonal()
    table[:, clear[found.rows]] = found.fit.flux, *variances, found.fit.sky, *aperture_excess(found)
    return table


def tabulated(band: Band, outcomes: Sequence[Array | str]) -> tuple[Array, list[str]]:
    """(QUANTITIES, frames, stars), and the warnings. Raises `Unusable` if no field star was measured.

    `outcomes` are from `measure_star` on the band's frames, for each of `series.with_target_stars`.
    """
    series = band.series.with_target_stars
    warnings = _failures(series, outcomes[: len(band.series.color)])
    table = np.full((QUANTITIES, len(series.exposures), len(outcomes)), np.nan)
    for star, outcome in enumerate(outcomes):
        if not isinstance(outcome, str):
            table[:, band.frames, star] = outcome
    table[:, series.template[:, None] & (series.tracks.row < 0)] = np.nan  # such a star may have moved away
    return table, [f"band {series.band}: {warning}" for warning in warnings]


def with_ratios(band: Band, table: Array, anchors: Anchors | None = None) -> Band:
    """The band with the ratios that its field stars give, and with their fluxes on that scale."""
    series, table = band.series, table[..., : len(band.series.color)]
    ratios, points = _fit_scale(series, table, anchors), series.scaled(series.astrometry.position)
    flux = table[0] / ratios.field.at_stars(points, _usual(table[0]), series.color)
    return replace(band, ratios=ratios, star_flux=flux)


def tie_frames(band: Band, table: Array, change: Array, anchors: Anchors) -> tuple[Band, list[str]]:
    """A band from `with_ratios`, once its stars are free of the effects on flux, and its warnings.

    `change` (frames, stars) is ln of the factor by which those effects change the stars of `table`.
    """
    if np.isfinite(anchors.ratio).any():
        table = table / np.exp(change) ** np.array(FLUX_POWERS)[:, None, None]
        band = with_ratios(band, table, anchors)
    series, ratios, stars = band.series, band.ratios, band.series.with_target_stars
    own, targets = np.split(np.arange(table.shape[-1]), [len(series.color)])

    def with_targets(some: Array) -> Ratios:
        chosen = np.r_[own, targets[some]]
        return _fit_scale(stars.with_stars(chosen), table[..., chosen], anchors)

    flux, _, sky_variance, sky, excess, excess_variance = table[..., own]
    usual, (mean_sky, sky_error) = _usual(flux), _mean_sky(sky, sky_variance)
    unscaled = np.flatnonzero(~(ratios.field.at(np.zeros(2))[1] < WORST_RATIO_ERROR)).tolist()
    apertures = compare_stars(excess / usual, excess_variance / usual**2, ratios.steady)
    band = replace(
        band,
        failures=apertures.failures()
        | dict.fromkeys(unscaled, "no star could be measured on it, so its scale is unknown")
        | band.failures,
        sky=mean_sky,
        sky_error=sky_error,
        apertures=apertures,
        held_out=held_out_ratios(ratios, stars.astrometry.position[targets], with_targets),
    )
    return band, [f"band {series.band}: {warning}" for warning in _scatter_warnings(band)]


def _usual(flux: Array) -> Array:
    return np.abs(masked_median(flux, np.isfinite(flux), axis=0)) + TINY


def _fit_scale(series: Series, table: Array, anchors: Anchors | None = None) -> Ratios:
    flux, variance, sky_variance = table[:3]
    # Shot noise is taken at the star's usual flux: that of the measured flux would favour low values.
    usual = _usual(flux)
    variance = sky_variance + np.maximum(variance - sky_variance, 0) * usual / np.maximum(flux, usual / 2)
    anchors = anchors or Anchors.unknown(len(flux), 0, 0)
    cameras, outside, outside_variance = anchors.rows(flux.shape[1])

    def fit(variance: Array) -> Ratios:
        ratios = fit_flux_scale(
            np.r_[flux, outside],
            np.r_[variance, outside_variance],
            points=series.scaled(series.astrometry.position),
            color=series.color,
            seeing=np.r_[series.fwhm, np.full(len(cameras), np.median(series.fwhm))],
            camera=np.r_[series.camera, cameras],
            reference=series.reference,
            start=np.r_[anchors.ratio, np.ones(len(cameras))],
        )
        own = np.arange(len(flux))
        return replace(
            ratios, field=ratios.field.select(own), residual=ratios.residual[own], error=ratios.error[own]
        )

    ratios, crowded = fit(variance), series.tracks.each(lambda e: e.reduction.crowded)
    if not crowded.any():
        return ratios
    ratios = fit(variance + np.where(crowded[:, None], _confusion(ratios, series.fwhm), 0))
    return replace(ratios, variable=truly_variable(series, ratios))


def _confusion(ratios: Ratios, seeing: Array) -> Array:
    """The variance (frames, stars) that companions which are not wholly subtracted add to a crowd's stars.

    It is each star's own trend with the seeing, and what the fainter stars of each frame show beyond that. A
    target's companions are part of its host, so none of this may pass for the repeatability.
    """
    known, flux = np.isfinite(ratios.residual), np.nan_to_num(ratios.flux)
    residual, noise = np.nan_to_num(ratios.residual) * flux, np.where(known, ratios.error, 1) * flux
    seeing = known * (seeing[:, None] - seeing @ known / np.maximum(known.sum(axis=0), 1))
    trend = seeing * np.sum(seeing * residual, axis=0) / (np.sum(seeing**2, axis=0) + TINY)
    trend *= known.sum(axis=0) >= FEWEST_FOR_TREND
    faint = known & ratios.steady & (flux <= np.median(flux))
    rest = [excess_scatter(r[k], n[k] ** 2) for r, n, k in zip(residual - trend, noise, faint, strict=True)]
    return np.asarray(trend**2 + np.square(rest)[:, None])


def _failures(series: Series, outcomes: Sequence[Array | str]) -> list[str]:
    """A warning if many stars failed. Raises `Unusable` if all did."""
    failed = {f"star {star}": outcome for star, outcome in enumerate(outcomes, 1) if isinstance(outcome, str)}
    if len(failed) == len(outcomes):
        raise Unusable(f"no star could be measured in band {series.band}. {commonest(failed)}")
    if len(failed) > NOTABLE_FAILURES * len(outcomes):
        return [f"{len(failed)} of {len(outcomes)} stars failed. {commonest(failed)}"]
    return []


def _mean_sky(sky: Array, sky_variance: Array) -> tuple[Array, Array]:
    """Under each star, and its error from the scatter between frames."""
    known = np.isfinite(sky)
    weight = np.where(known, 1 / sky_variance, 0)
    share = weight / (weight.sum(axis=0) + TINY)
    mean = np.where(known.any(axis=0), np.nansum(share * sky, axis=0), np.nan)
    return mean, np.sqrt(np.nansum((share * (sky - mean)) ** 2, axis=0))


def _scatter_warnings(band: Band) -> Iterator[str]:
    ratios, series = band.ratios, band.series
    expected = np.hypot(ratios.error, ratios.field.frame_repeatability[:, None])
    for index, camera in enumerate(series.cameras):
        pulls = (ratios.residual / expected)[series.camera == index][:, ~ratios.variable]
        pulls = pulls[np.isfinite(pulls)]
        if (
            len(pulls) > FEWEST_PULLS
            and not LOWEST_PULL_RMS < (rms := robust_sigma(pulls)) < HIGHEST_PULL_RMS
        ):
            where = f" on {camera}" if len(series.cameras) > 1 else ""
            yield (
                f"stars{where} scatter by {rms:.2f} times their errors, so the targets' errors may be too "
                f"{'large' if rms < 1 else 'small'} as well; check the gain"
            )
    if np.count_nonzero(ratios.steady) == 2 and ratios.repeatability > POOR_REPEATABILITY:
        change = np.sqrt(2) * ratios.repeatability
        yield (
            f"its two comparison stars change against each other by {change:.0%} beyond "
            "their noise, and it cannot be told which of them varies; both are weighted by their noise, and "
            "the errors include the difference"
        )
    if band.apertures.offset:
        yield (
            f"its stars have {1 + band.apertures.offset:.2f} times as much light in apertures as in the PSF "
            "fit, so the PSF is wrong and these fluxes are not to be trusted; their errors include as much"
        )
    if band.apertures.scatter:
        yield (
            f"aperture and PSF fluxes disagree by {band.apertures.scatter:.0%} from star to star, so the PSF "
            "does not hold everywhere; the targets' errors include that"
        )

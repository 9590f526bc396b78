"""The field stars through the solver, and from their fluxes each frame's photometric ratio."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenephot._core.errors import Unusable, commonest
from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import Array, masked_median, robust_sigma
from scenephot._core.scene import Scene, Stamps
from scenephot._core.solver import Solver
from scenephot._stages.scene.apertures import aperture_excess, compare_stars
from scenephot._stages.scene.band import Band, Stamping
from scenephot._stages.scene.effects import SourceEffects
from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.peers import PeerScale, peer_scales
from scenephot._stages.scene.star_shapes import CameraShapes
from scenephot._stages.series.flux_scale import Ratios, fit_flux_scale
from scenephot._stages.series.series import Series

WORST_RATIO_ERROR = 0.2  # a frame whose scale is known no better than this adds nothing to a light curve
NOTABLE_FAILURES = 0.25  # share of the stars; a few always fail, on edges and defects
FEWEST_PULLS, LOWEST_PULL_RMS, HIGHEST_PULL_RMS = 60, 0.6, 1.6  # chance seldom takes so many pulls so far
FEWEST_FOR_TREND = 10  # frames; on fewer, a line would take up much of a star's true scatter
QUANTITIES = 6  # that `measure_star` gives


def measure_star(solver: Solver, effects: SourceEffects, stamps: Stamps) -> Array:
    """(QUANTITIES, frames) in reference counts, NaN where not measured.

    They are the flux, its variance, the sky's part of that, the fitted sky, the aperture's excess over the
    flux, and that excess's variance.
    """
    stamps, clear = effects.applied(stamps), np.flatnonzero(~stamps.saturated)
    if not len(clear):
        raise Unusable("it is saturated on every frame")
    shown = stamps[clear] if stamps.saturated.any() else stamps
    found = measure(solver, Scene(shown, np.ones(len(clear), bool), True, False, np.zeros(len(clear))))
    table, fit, fitted = np.full((QUANTITIES, len(stamps)), np.nan), found.fit, found.scene.stamps
    excess, variance = aperture_excess(fitted.data, fit.model, found.weight, fitted.gain)
    table[:, clear[found.rows]] = (
        fit.flux,
        fit.covariance.diagonal(),
        fit.sky_covariance.diagonal(),
        fit.sky,
        excess / fitted.scale,
        variance * fitted.noise_factor / fitted.scale**2,
    )
    return table


def tie_frames(
    series: Series,
    stamping: Stamping,
    shapes: tuple[CameraShapes, ...],
    cut: Array,
    uncut: dict[int, str],
    outcomes: Sequence[Array | str],
) -> tuple[Band, list[str]]:
    """The band and its warnings, from each star's `measure_star` on the frames that were `cut`.

    The outcomes of the series' peers follow those of its stars. `uncut` says why each other frame has no
    stamps. Raises `Unusable` if no star was measured.
    """
    count, position = len(series.color), series.astrometry.position
    warnings, table = _failures(series, outcomes[:count]), _tabulated(series, cut, outcomes[:count])
    flux, _, sky_variance, sky, excess, excess_variance = table
    usual, points = _usual(flux), series.scaled(position)
    ratios, peers = _fit_scale(series, table, position, series.color), tuple[PeerScale, ...]()
    if others := series.peers:
        theirs = _tabulated(others, cut, outcomes[count:])

        def with_peers(rows: Array) -> Ratios:
            return _fit_scale(
                series,
                np.concatenate([table, theirs[..., rows]], axis=-1),
                np.r_[position, others.astrometry.position[rows]],
                np.r_[series.color, others.color[rows]],
            )

        peers = peer_scales(ratios, others.astrometry.position, with_peers)

    unscaled = np.flatnonzero(~(ratios.field.at(np.zeros(2))[1] < WORST_RATIO_ERROR)).tolist()
    failures = dict.fromkeys(unscaled, "no star could be measured on it, so its scale is unknown") | uncut
    own_ratios = ratios.field.at_stars(points, usual, series.color)
    mean_sky, sky_error = _mean_sky(sky, sky_variance)
    band = Band(
        series=series,
        stamping=stamping,
        failures=failures,
        ratios=ratios,
        star_flux=flux / own_ratios,
        sky=mean_sky,
        sky_error=sky_error,
        apertures=compare_stars(excess / usual, excess_variance / usual**2, ratios.steady),
        shapes=shapes,
        magnitude=np.full(len(usual), np.nan),
        peers=peers,
    )
    return band, [f"band {series.band}: {warning}" for warning in (*warnings, *_scatter_warnings(band))]


def _usual(flux: Array) -> Array:
    return np.abs(masked_median(flux, np.isfinite(flux), axis=0)) + 1e-30


def _fit_scale(series: Series, table: Array, position: Array, color: Array) -> Ratios:
    flux, variance, sky_variance = table[:3]
    # Shot noise is taken at the star's usual flux: that of the measured flux would favour low values.
    usual = _usual(flux)
    variance = sky_variance + np.maximum(variance - sky_variance, 0) * usual / np.maximum(flux, usual / 2)
    points = series.scaled(position)
    others = points, color, series.fwhm, series.camera, series.reference
    ratios, crowded = (
        fit_flux_scale(flux, variance, *others),
        series.tracks.each(lambda e: e.reduction.crowded),
    )
    if not crowded.any():
        return ratios
    return fit_flux_scale(flux, variance + crowded[:, None] * _confusion(ratios, series.fwhm), *others)


def _confusion(ratios: Ratios, seeing: Array) -> Array:
    """The variance (frames, stars) that companions which are not wholly subtracted add to a crowd's stars.

    It is each star's own trend with the seeing, and what the fainter stars of each frame show beyond that. A
    target's companions are part of its host, so none of this may pass for the floor.
    """
    known, flux = np.isfinite(ratios.residual), np.nan_to_num(ratios.flux)
    residual, noise = np.nan_to_num(ratios.residual) * flux, np.where(known, ratios.error, 1) * flux
    seeing = known * (seeing[:, None] - seeing @ known / np.maximum(known.sum(axis=0), 1))
    trend = seeing * np.sum(seeing * residual, axis=0) / (np.sum(seeing**2, axis=0) + 1e-30)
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


def _tabulated(series: Series, cut: Array, outcomes: Sequence[Array | str]) -> Array:
    """(QUANTITIES, frames, stars)."""
    table = np.full((QUANTITIES, len(series.exposures), len(outcomes)), np.nan)
    for star, outcome in enumerate(outcomes):
        if not isinstance(outcome, str):
            table[:, cut, star] = outcome
    table[:, series.template[:, None] & (series.tracks.row < 0)] = np.nan  # such a star may have moved away
    return table


def _mean_sky(sky: Array, sky_variance: Array) -> tuple[Array, Array]:
    """Under each star, and its error from the scatter between frames."""
    known = np.isfinite(sky)
    weight = np.where(known, 1 / sky_variance, 0)
    share = weight / (weight.sum(axis=0) + 1e-300)
    mean = np.where(known.any(axis=0), np.nansum(share * sky, axis=0), np.nan)
    return mean, np.sqrt(np.nansum((share * (sky - mean)) ** 2, axis=0))


def _scatter_warnings(band: Band) -> Iterator[str]:
    ratios, series = band.ratios, band.series
    expected = np.hypot(ratios.error, ratios.field.floors[:, None])
    for index, camera in enumerate(series.cameras):
        pulls = (ratios.residual / expected)[series.camera == index][:, ~ratios.variable]
        pulls = pulls[np.isfinite(pulls)]
        if (
            len(pulls) > FEWEST_PULLS
            and not LOWEST_PULL_RMS < (rms := robust_sigma(pulls)) < HIGHEST_PULL_RMS
        ):
            where = f" on {camera}" * (len(series.cameras) > 1)
            yield (
                f"stars{where} scatter by {rms:.2f} times their errors, so the targets' errors may be too "
                f"{'large' if rms < 1 else 'small'} as well; check the gain"
            )
    if band.apertures.scatter:
        yield (
            f"aperture and PSF fluxes disagree by {band.apertures.scatter:.0%} from star to star, so the PSF "
            "does not hold everywhere; the targets' errors include that"
        )

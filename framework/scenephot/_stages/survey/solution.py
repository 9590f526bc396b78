"""One solution for each camera and band, over all patches of sky: its effects on flux, and the stars' fluxes.

A patch then fits its own ratios to fluxes that are free of those effects. Its errors are given as modes: what
1σ of each independent unknown of the solution does. Targets that share a mode have correlated errors.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenephot._core.effect import Effect
from scenephot._core.errors import Unusable
from scenephot._core.fitting import fit_with_priors
from scenephot._core.numerics import TINY, Array
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._stages.scene.band import Band
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.regression import FEWEST_FOR_SLOPE
from scenephot._stages.survey.catalog_rows import CatalogRows
from scenephot._stages.survey.equations import Equations
from scenephot._stages.survey.measurements import Measurements, View
from scenephot._stages.survey.modes import ScaleModes
from scenephot._stages.survey.patterns import Patterns

LEAST_OUTSIDE = 0.25  # of a patch's own weight; two patches' weights for one frame differ by less


@dataclass(frozen=True)
class Solved:
    """What the solution gives one view.

    Attributes
    ----------
    view : View
    effects : list of FittedEffect
    change : (frames of the view, stars)
        ln of the factor by which the effects change each of `Series.with_target_stars`, against the frame's
        mean star. What all its stars share stays in the frame's ratio.
    ratio, outside : (frames of the view,) and (2, stars)
        Its part of `Anchors.ratio`, and of `Anchors.flux` and `variance`.
    log_flux : (stars,), or None
        Each star's ln F, on a scale that all the views of its `field` share; NaN if it was not measured.
    field : int
        Alike for the views that exposures or stars join.
    modes : ScaleModes or None
    """

    view: View
    effects: list[FittedEffect]
    change: Array
    ratio: Array | float = np.nan
    outside: tuple[Array | float, Array | float] = (np.nan, np.nan)
    log_flux: Array | None = None
    field: int = -1
    modes: ScaleModes | None = None


def solve_cameras(
    bands: Sequence[Band], effects: Sequence[Effect], catalog: StarCatalog | None
) -> dict[Band, list[Solved]]:
    """For each band of each patch of sky, what the solution of each of its cameras gives it."""
    alike: dict[tuple[str, str, str], list[View]] = defaultdict(list)
    for band in bands:
        for camera in range(len(band.series.cameras)):
            info = band.series.exposures[int(np.argmax(band.series.camera == camera))].info
            alike[info.band_group, info.camera, info.band].append(View(band, camera))
    on_flux, solved = [effect for effect in effects if effect.changes == "flux"], defaultdict(list)
    for (_, name, spelling), views in alike.items():
        for one in _solve(f"{name} in {spelling}", views, on_flux, catalog):
            solved[one.view.band].append(one)
    return solved


def _solve(
    name: str, views: Sequence[View], effects: Sequence[Effect], catalog: StarCatalog | None
) -> list[Solved]:
    measured = Measurements.of(views)
    if len(np.unique(measured.star)) < FEWEST_FOR_SLOPE:
        why = Unusable(f"it could be measured on fewer than {FEWEST_FOR_SLOPE} stars")
        return [
            Solved(view, [FittedEffect.unfitted(one, view.camera, why) for one in effects], np.zeros((1, 1)))
            for view in views
        ]
    patterns, listed = Patterns.of(effects, views), CatalogRows.of(views, measured, catalog)
    by_view = zip(views, patterns.by_view, measured.weights, strict=True)
    rows = sparse.vstack([own[np.flatnonzero(_padded(view, weight))] for view, own, weight in by_view], "csr")
    for last in (False, True):
        equations = Equations.of(measured, listed, rows)
        widths = patterns.widths(equations.normal, equations.right, rows)
        value, covariance, _ = fit_with_priors(equations.normal, equations.right[:, None], widths)
        log_flux = equations.log_fluxes(value[:, 0], measured.star_count)
        if last or not (widened := listed.widened(log_flux)):
            break
        listed = widened
    log_flux[~np.isin(np.arange(len(log_flux)), measured.star)] = np.nan

    levels, slopes, fields, colors = _contrasts(views, measured, listed)
    of_effects, between_patches = _root(covariance), _root(equations.covariance_of(levels))
    of_levels, of_slopes = (equations.derivatives_of(sums) @ of_effects for sums in (levels, slopes))
    solved = []
    for index, (view, own) in enumerate(zip(views, patterns.by_view, strict=True)):
        of_stars = _mean_patterns(view, own)
        fitted = [FittedEffect.unfitted(effect, view.camera, why) for effect, why in patterns.unfitted] + [
            _fitted(effect, view.camera, value[columns, 0], of_effects[columns], of_stars[:, columns])
            for effect, columns in patterns.columns
        ]
        modes = ScaleModes(
            name=name,
            camera=view.camera,
            level=of_levels[index],
            by_color=of_slopes[index],
            mean_color=colors[index],
            patch=between_patches[index],
        )
        change = (own @ value).reshape(len(view.frames), -1) - of_stars[view.frames] @ value
        known = log_flux[measured.stars[index]]
        ratio, unit = _ratios(view, known + change[:, : len(known)])
        flux, weight = unit * np.exp(known), _weight_outside(view, measured, measured.stars[index])
        outside = flux, flux**2 / np.where(weight > 0, weight, np.nan)
        solved.append(Solved(view, fitted, change, ratio, outside, known, fields[index], modes))
    return solved


def _ratios(view: View, expected: Array) -> tuple[Array, float]:
    """Each frame's photometric ratio, and the patch's reference counts per unit of the solution's fluxes.

    `expected` (frames, stars) is the solution's ln flux of each star, with the effects. A frame that has none
    of those stars keeps the ratio that the patch gave it.
    """
    band, weight = view.band, view.weight * np.isfinite(expected)
    miss = np.nan_to_num(view.log_counts - expected) - np.log(band.scale[view.frames, None])
    shift, known = np.sum(weight * miss, axis=1) / (weight.sum(axis=1) + TINY), weight.any(axis=1)
    usual = float(np.median(shift[known])) if known.any() else 0.0
    return band.ratios.field.level[view.frames] * np.exp(known * (shift - usual)), float(np.exp(usual))


def _weight_outside(view: View, measured: Measurements, stars: Array) -> Array:
    """Of each of the view's `stars`, on the frames that it does not hold."""
    whole = np.bincount(measured.star, measured.weight, measured.star_count)[stars]
    own = view.weight.sum(axis=0)
    return np.where(whole > (1 + LEAST_OUTSIDE) * own, whole - own, 0)


def _fitted(effect: Effect, camera: int, value: Array, modes: Array, of_stars: Array) -> FittedEffect:
    if not modes.any():
        return FittedEffect.unfitted(effect, camera, Unusable("the stars do not show it"))
    covariance = modes @ modes.T
    return FittedEffect(
        effect,
        camera,
        value,
        error=np.sqrt(covariance.diagonal()),
        in_use=value,
        covariance=covariance,
        of_stars=of_stars,
        modes=modes,
    )


def _contrasts(
    views: Sequence[View], measured: Measurements, listed: CatalogRows
) -> tuple[sparse.csr_array, sparse.csr_array, list[int], list[float]]:
    """For each view: the sums over stars that are its level and slope, its field, and their mean colour.

    The zero point and colour term are fitted afterwards, to a whole field's catalog stars, and take up any
    error that those share. What is left is a patch's mean less theirs, and less their slope with colour.
    """
    fields, count = measured.fields(), measured.star_count
    known = np.bincount(measured.star, minlength=count) > 0
    color, weight = np.zeros((2, count))
    for view, stars in zip(views, measured.stars, strict=True):
        color[stars] = np.nan_to_num(view.band.series.color - view.band.series.median_color)
        weight[stars] = view.star_weight * known[stars]
    weight[np.isin(fields, fields[listed.star])] = 0
    weight[listed.star] = listed.weight

    levels, slopes, numbers, colors = [], [], [], []
    for view, stars in zip(views, measured.stars, strict=True):
        own = np.bincount(stars, view.star_weight, count) * known
        field = int(np.bincount(fields, own).argmax()) if own.any() else -1
        own, whole = (one * (fields == field) for one in (own, weight))
        own, whole = own / (own.sum() + TINY), whole / (whole.sum() + TINY)
        redness = color - whole @ color
        levels.append(sparse.csr_array([own - whole]))
        slopes.append(sparse.csr_array([whole * redness / (whole @ redness**2 + TINY)]))
        numbers.append(field)
        colors.append(float(whole @ color))
    return sparse.vstack(levels, "csr"), sparse.vstack(slopes, "csr"), numbers, colors


def _padded(view: View, weight: Array) -> Array:
    """The field stars' weights (frames, stars), followed by 0 for the targets that are stars."""
    return np.pad(weight, ((0, 0), (0, len(view.band.series.with_target_stars.color) - weight.shape[1])))


def _mean_patterns(view: View, patterns: sparse.csr_array) -> Array:
    """(frames of the series, k) over the stars that set each frame's ratio; 0 for other cameras' frames."""
    weight = _padded(view, view.weight)
    share, frames = weight / (weight.sum(axis=1, keepdims=True) + TINY), len(view.band.series.exposures)
    places = np.repeat(view.frames, weight.shape[1]), np.arange(weight.size)
    return np.asarray((sparse.csr_array((share.ravel(), places), (frames, weight.size)) @ patterns).toarray())


def _root(covariance: Array) -> Array:
    """R, with R Rᵀ = covariance. Rows of 0 stay so, and modes of no variance are left out."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > variances.max(initial=0) * np.finfo(np.float32).eps ** 2
    return np.asarray(axes[:, kept] * np.sqrt(variances[kept]) * covariance.any(axis=1, keepdims=True))

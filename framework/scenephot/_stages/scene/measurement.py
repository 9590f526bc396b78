"""A scene through a solver: which frames can be used, which sources can be located, and their flags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.errors import PluginError, Unusable
from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._core.scene import Scene, SceneFit, Source, Stamps
from scenephot._core.solver import Solver

LEAST_INFORMATION = 0.25  # share of Σ PSF² that must lie on good pixels
NOTABLE_LOSS, NOTABLE_REJECTION = 0.05, 0.01  # shares of that, masked or rejected, which flag a point
MOST_REJECTED = 0.25  # share of a stamp's pixels
POOR_CHI2 = 3.0  # per pixel
LOCATING_SNR = 5.0  # below it, a fitted position follows the noise
CHANCE_SIGMAS = 4  # of the χ² of a light curve of pure noise, which matters in a long series
MISFIT_TAIL, LEAST_MISFIT = 2.0, 0.01  # constant light may seem to vary by twice the PSF's error, and by 1%
ONE_SIGN_SIGMAS = 3.0  # of a light curve's mean, in the error that its own scatter gives
FARTHEST = 2.5  # FWHMs from the given position; past it, the fit has found something else
INFERRED_SHARE = 0.5  # of what is known of the host under a source; a prior that gives more flags the points
POINT_LIKE = 0.5  # share of a frame's squared residuals that the source's PSF explains
SHINES_OUTSIDE = "the source's light changes outside its window"
DOES_NOT_FIT = "too many pixels do not fit the scene"
BLENDED_FWHMS = 0.5  # two sources this close have fluxes whose errors are anticorrelated by 0.7 or more


class Flag(IntFlag):
    """Bits of a light curve's `flags`. The manual's page of flags is made from this text.

    MASKED
        Bad pixels, a trail or the frame's edge hide over 5% of the information on the flux.
    OUTLIERS
        The fit rejected some of the source's pixels, as it does under a cosmic ray.
    SATURATED
        A pixel within one FWHM of the source is saturated, and was left out.
    POOR_FIT
        The stamp's χ² is over 3 per pixel. Look at its residual in the report.
    NOT_LOCATED
        The source is too faint to locate in any band, and was measured at the position that was given.
    NOT_CONVERGED
        The fit stopped at its limit of rounds before it had settled.
    HOST_INFERRED
        The host's light under the source was inferred from the light around it, more than measured on
        frames without the source. The points then share a large error, `fluxerr_common`.
    BLENDED
        The flux can hardly be told from a companion's: their errors have a correlation under −0.8.
    """

    MASKED = 1
    OUTLIERS = 2
    SATURATED = 4
    POOR_FIT = 8
    NOT_LOCATED = 16
    NOT_CONVERGED = 32
    HOST_INFERRED = 64
    BLENDED = 128


@dataclass(frozen=True)
class Measurement:
    """One source of a scene, as if it were alone; the model and the host are those of the whole scene."""

    rows: Array  # the scene's frames that were fitted
    scene: Scene  # of those frames
    fit: SceneFit
    snr: float  # of the whole light curve
    left_out: dict[int, str]  # the reason, by row of the scene that was given
    shared: dict[int, Array]  # its fluxes' covariance with each companion's, by index in the scene's sources
    blended: Array  # (frames,) True where its flux is hardly told from a companion's

    @property
    def host_inferred(self) -> bool:
        share = self.fit.prior_share
        return self.scene.fit_host and bool(
            self.scene.on.all() or (share is not None and share[0] > INFERRED_SHARE)
        )

    @property
    def unresolved_share(self) -> float:
        """The share of any unresolved host light under the source that stays in its fluxes."""
        if not self.scene.fit_host or self.scene.on.all():
            return 1.0
        return 0.0 if self.fit.prior_share is None else float(self.fit.prior_share[0])

    @property
    def weight(self) -> Array:
        """The stamps' weights, without the pixels that the fit rejected."""
        weight = self.scene.stamps.weight
        return weight if self.fit.rejected is None else weight * ~self.fit.rejected

    @property
    def host_flux(self) -> Array:
        """As in `SceneFit`, and 0 where the solver gives none."""
        return np.zeros(len(self.fit.flux)) if self.fit.host_flux is None else self.fit.host_flux

    @property
    def host_brightness(self) -> float:
        """The host's light under the PSF, Σ P·G, in reference counts per reference pixel."""
        stamps = self.scene.stamps[self.scene.on]
        per_pixel = self.host_flux * np.sum(stamps.source_image() ** 2, axis=(1, 2))
        return float(np.median(per_pixel * np.abs(np.linalg.det(stamps.jacobian))))

    def flags(self) -> Array:
        """For each fitted frame."""
        stamps, fit = self.scene.stamps, self.fit
        good, kept = stamps.weight > 0, self.weight > 0
        before, after = information(stamps, good), information(stamps, kept)
        weight = pixel_weight(self.weight, fit.model, stamps.gain, misfit=stamps.psf_error)
        chi2 = np.sum(weight * (stamps.data - fit.model) ** 2, axis=(1, 2)) / kept.sum(axis=(1, 2))
        raised = {
            Flag.MASKED: before < 1 - NOTABLE_LOSS,
            Flag.OUTLIERS: after < before - NOTABLE_REJECTION,
            Flag.SATURATED: stamps.saturated,
            Flag.POOR_FIT: chi2 > POOR_CHI2,
            Flag.NOT_CONVERGED: not fit.converged,
            Flag.HOST_INFERRED: self.host_inferred,
            Flag.BLENDED: self.blended,
        }
        return np.asarray(sum(np.where(where, flag, 0) for flag, where in raised.items()))

    def off_chi2(self) -> float:
        """Per frame, of the flux left at the source's place where it is held at 0."""
        if not (off := ~self.scene.on).any():
            return 0.0
        stamps, model = self.scene.stamps[off], self.fit.model[off]
        matched = self.weight[off] * stamps.source_image()
        left, host = (np.sum(matched * image, axis=(1, 2)) for image in (stamps.data - model, model.clip(0)))
        variance = variance_of_sum(matched, stamps, model)
        variance += host**2 * (self.scene.scale_error[off] ** 2 + stamps.psf_error**2)
        return float(np.mean(left**2 / variance))


def variance_of_sum(factors: Array, stamps: Stamps, light: Array) -> Array:
    """Of Σ factor × pixel on each stamp, (rows,), where the pixels hold `light` (rows, n, n) in counts."""
    weight = pixel_weight(stamps.weight / stamps.noise_factor[:, None, None], light, stamps.gain)
    return np.asarray(np.sum(factors**2 / np.where(weight > 0, weight, np.inf), axis=(1, 2)))


def information(stamps: Stamps, good: Array) -> Array:
    """The share of each frame's information on the flux that lies on `good` pixels."""
    psf = stamps.source_image().reshape(len(stamps), -1)
    share: Array = np.vecdot(psf * good.reshape(psf.shape), psf) / np.vecdot(psf, psf)
    return share


def measure(solver: Solver, scene: Scene) -> Measurement:
    """Fit a lone source on the frames that show enough of it. Raises `Unusable` if too few do."""
    (found,) = measure_group(solver, scene, [scene.stamps.saturated])
    if isinstance(found, str):
        raise Unusable(found)
    return found


def measure_group(solver: Solver, scene: Scene, saturated: Sequence[Array]) -> list[Measurement | str]:
    """Fit a scene's sources together: for each, its measurement or why there is none.

    `saturated` says, for each source, on which frames it is. A frame is fitted if it shows enough of any
    source.
    """
    members = [_member(scene, source, core) for source, core in zip(scene.sources, saturated, strict=True)]
    left_out = [_hidden(member.stamps) for member in members]
    while True:
        shown = np.array([~np.isin(np.arange(len(scene.on)), list(lost)) for lost in left_out])
        rows = np.flatnonzero(shown.any(axis=0))
        outcomes: dict[int, Measurement | str] = {
            index: reason
            for index, (member, lost) in enumerate(zip(members, left_out, strict=True))
            if (reason := _why_unmeasurable(solver, member, shown[index], lost))
        }
        if len(outcomes) == len(members):
            return list(outcomes.values())
        # A member that cannot be measured is still fitted, for the others' sake, if it shines at all.
        fitted = [index for index, member in enumerate(members) if member.on[rows].any()]
        group = tuple(
            replace(scene.sources[index], fit_position=members[index].fit_position) for index in fitted
        )
        whole = replace(
            scene,
            group=group if scene.group else (),
            fit_position=any(s.fit_position for s in group),
            nucleus_known=None if scene.nucleus_known is None else scene.nucleus_known[fitted],
        )
        fit = _solved(solver, some := on_frames(whole, rows))
        if fit.by_scale is not None and len(rows) < len(scene.on):  # it gets a column for every frame
            fit = replace(fit, by_scale=fit.by_scale @ np.eye(len(scene.on))[rows])
        found = _apart(fit, some, {index: members[index] for index in fitted}, rows, shown, left_out)
        if lost := [index for index, one in found.items() if one.scene.fit_position and not _located(one)]:
            for index in lost:
                members[index] = replace(members[index], fit_position=False)
            if any(found[index].fit.offset.any() for index in lost):
                continue
            for index in lost:  # the solver has held it in place, so another fit would be the same
                found[index] = replace(found[index], scene=replace(found[index].scene, fit_position=False))
        spoiled = {index: _spoiled(one) for index, one in found.items()}
        if not any(spoiled.values()):
            return [outcomes.get(index) or found[index] for index in range(len(members))]
        for index, frames in spoiled.items():
            left_out[index] |= frames


def on_frames(scene: Scene, rows: Array) -> Scene:
    """The scene on some of its frames, given as increasing indices."""
    if len(rows) == len(scene.on):
        return scene
    covariance = scene.scale_covariance
    return replace(
        scene,
        stamps=scene.stamps[rows],
        on=scene.on[rows],
        scale_error=scene.scale_error[rows],
        scale_covariance=None if covariance is None else covariance[np.ix_(rows, rows)],
        group=tuple(replace(source, psf=source.psf[rows], on=source.on[rows]) for source in scene.group),
    )


def _member(scene: Scene, source: Source, saturated: Array) -> Scene:
    """The scene as if it held one of its sources alone."""
    centre = scene.stamps.centre + scene.stamps.jacobian @ source.position
    stamps = replace(scene.stamps, psf=source.psf, centre=centre, saturated=saturated)
    return replace(scene, stamps=stamps, on=source.on, fit_position=source.fit_position, group=())


def _hidden(stamps: Stamps) -> dict[int, str]:
    return {
        int(row): "the source is saturated"
        if stamps.saturated[row]
        else "the source is on bad pixels, under a trail or off the frame"
        for row in np.flatnonzero(~(information(stamps, stamps.weight > 0) >= LEAST_INFORMATION))
    }


def _why_unmeasurable(solver: Solver, member: Scene, shown: Array, left_out: dict[int, str]) -> str | None:
    def why(on: bool) -> str:
        reasons = sorted({reason for row, reason in left_out.items() if member.on[row] == on})
        return f" (left out: {'; '.join(reasons)})" if reasons else ""

    if not member.on[shown].any():
        return f"no usable frame lies inside its window{why(True)}; check mjd_start and mjd_end"
    if member.fit_host and member.on[shown].all() and not solver.infers_host:
        return f"no usable frame lies outside its window{why(False)}, {cannot_infer_host(solver)}"
    return None


def cannot_infer_host(solver: Solver) -> str:
    """The end of a sentence that says that no frame is without the source."""
    return (
        f"and solver '{solver.name}' needs one to tell the host from the source; "
        "add frames without the source, use the dsp solver, or set `host: none` if it is a star"
    )


def _apart(
    fit: SceneFit,
    whole: Scene,
    members: dict[int, Scene],
    rows: Array,
    shown: Array,
    left_out: list[dict[int, str]],
) -> dict[int, Measurement]:
    """Each member's part of a fit of the frames `rows`, on those that show it."""
    place, frame = np.nonzero([member.on[rows] for member in members.values()])
    fluxes = {
        index: np.flatnonzero((place == k) & shown[index, rows[frame]]) for k, index in enumerate(members)
    }
    blended, found = _blended(whole, fit), {}
    for k, (index, own) in enumerate(fluxes.items()):
        if not len(own):
            continue
        frames = np.flatnonzero(shown[index, rows])
        part = fit if len(members) == 1 and len(frames) == len(rows) else _part(fit, k, own, frames)
        scene = on_frames(members[index], rows[frames])
        shared = {other: fit.covariance[np.ix_(own, its)] for other, its in fluxes.items() if other != index}
        snr, is_blended = significance(part.flux, part.covariance, scene.fit_host), blended[k, frames]
        found[index] = Measurement(
            rows=rows[frames],
            scene=scene,
            fit=part,
            snr=snr,
            left_out=left_out[index],
            shared=shared,
            blended=is_blended,
        )
    return found


def _part(fit: SceneFit, source: int, fluxes: Array, frames: Array) -> SceneFit:
    def some(values: Array | None, index: Any) -> Array | None:
        return None if values is None else values[index]

    square, position = np.ix_(fluxes, fluxes), slice(2 * source, 2 * source + 2)
    return replace(
        fit,
        flux=fit.flux[fluxes],
        covariance=fit.covariance[square],
        sky_covariance=fit.sky_covariance[square],
        offset=fit.offset[position],
        offset_covariance=some(fit.offset_covariance, (position, position)),
        sky=fit.sky[frames],
        model=fit.model[frames],
        rejected=some(fit.rejected, frames),
        host_flux=some(fit.host_flux, fluxes),
        prior_share=some(fit.prior_share, [source]),
        on_nucleus=some(fit.on_nucleus, [source]),
        by_scale=some(fit.by_scale, fluxes),
        by_shift=some(fit.by_shift, np.ix_(fluxes, frames)),
        by_psf=some(fit.by_psf, np.ix_(fluxes, frames)),
        psf_equations=None,  # they are the whole scene's
    )


def _blended(scene: Scene, fit: SceneFit) -> Array:
    """(sources, frames) True where a companion shines too near for the frame's seeing."""
    at = np.array([source.position for source in scene.sources]) + fit.offset.reshape(-1, 2)
    distance = np.linalg.norm(at[:, None] - at, axis=2) + np.diag(np.full(len(at), np.inf))
    near = distance[..., None] < BLENDED_FWHMS * reference_fwhm(scene.stamps)
    return np.asarray(np.any(near & [source.on for source in scene.sources], axis=1))


def _solved(solver: Solver, scene: Scene) -> SceneFit:
    on, sources = sum(int(source.on.sum()) for source in scene.sources), len(scene.sources)
    with blamed(solver):
        fit = solver.fit(scene)
        shapes = [a.shape for a in (fit.flux, fit.covariance, fit.sky_covariance, fit.sky, fit.model)]
        right = shapes == [(on,), (on, on), (on, on), scene.on.shape, scene.stamps.data.shape]
        right &= np.shape(fit.offset) == (2 * sources,)
        right &= fit.by_scale is None or fit.by_scale.shape == (on, len(scene.on))
    if not right:
        raise PluginError(f"solver plugin '{solver.name}' returned arrays of the wrong shapes: see SceneFit")
    if not (
        np.isfinite(fit.flux).all()
        and np.isfinite(fit.covariance).all()
        and fit.covariance.diagonal().min() > 0
    ):
        raise Unusable("the fit is singular: its fluxes or errors are not finite")
    return fit


def significance(flux: Array, covariance: Array, correlated: bool = True) -> float:
    """√(fᵀ C⁻¹ f − N): noise alone gives N."""
    weighted = np.linalg.solve(covariance, flux) if correlated else flux / covariance.diagonal()
    return float(np.sqrt(max(float(flux @ weighted) - len(flux), 0)))


def is_above_noise(snr: float, points: int) -> bool:
    """Whether a light curve of this `significance` shows a source."""
    return bool(snr**2 > max(LOCATING_SNR**2, CHANCE_SIGMAS * np.sqrt(2 * points)))


def constant_misfit(stamps: Stamps) -> Array:
    """The share by which constant light may seem to vary on each frame, since no PSF is exact."""
    return np.asarray(np.hypot(MISFIT_TAIL * stamps.psf_error, LEAST_MISFIT))


def _located(found: Measurement) -> bool:
    near = np.hypot(*found.fit.offset) < FARTHEST * typical_fwhm(found.scene.stamps)
    return bool(near and is_above_noise(found.snr, len(found.fit.flux)) and not _is_misfit(found))


def _is_misfit(found: Measurement) -> bool:
    """Whether the fluxes are only what a steady star leaves: a small share of it, scattered about zero.

    A faint source on a bright nucleus is as small a share, but its fluxes have one sign.
    """
    scene, flux, covariance = found.scene, found.fit.flux, found.fit.covariance
    if not scene.fit_host:
        return False
    misfit = constant_misfit(scene.stamps)[scene.on] * found.host_flux
    if is_above_noise(significance(flux, covariance + np.diag(misfit**2)), len(flux)):
        return False
    weights = np.linalg.solve(covariance, np.ones(len(flux)))
    chi2_of_mean = (weights @ flux) ** 2 / weights.sum()
    scatter = (found.snr**2 + len(flux) - chi2_of_mean) / max(len(flux) - 1, 1)
    return bool(chi2_of_mean < ONE_SIGN_SIGMAS**2 * max(scatter, 1))


def reference_fwhm(stamps: Stamps) -> Array:
    """Each frame's, in reference pixels."""
    return np.asarray(stamps.fwhm / np.sqrt(np.abs(np.linalg.det(stamps.jacobian))))


def typical_fwhm(stamps: Stamps) -> float:
    return float(np.median(reference_fwhm(stamps)))


def _spoiled(found: Measurement) -> dict[int, str]:
    """The frames that lost too many pixels as outliers, and what was seen on each."""
    stamps, fit = found.scene.stamps, found.fit
    if fit.rejected is None or not fit.rejected.any():
        return {}
    good = stamps.weight > 0
    many = np.sum(fit.rejected & good, axis=(1, 2)) > MOST_REJECTED * good.sum(axis=(1, 2))
    rows = np.flatnonzero(many | (information(stamps, good & ~fit.rejected) < LEAST_INFORMATION))
    psf, residual = stamps.source_image()[rows] * good[rows], (stamps.data - fit.model)[rows] * good[rows]
    overlap, *norms = (np.sum(image, axis=(1, 2)) for image in (psf * residual, psf**2, residual**2))
    shines = ~found.scene.on[rows] & (overlap**2 > POINT_LIKE * np.prod(norms, axis=0))
    reasons = np.where(shines, SHINES_OUTSIDE, DOES_NOT_FIT)
    return dict(zip(found.rows[rows].tolist(), reasons.tolist(), strict=True))

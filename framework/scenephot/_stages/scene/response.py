"""What each frame does to one source: a factor on its flux, a shift, a wider PSF, and a change to its pixels.

Stars, targets, hosts and fakes all get theirs from `Band.response`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.effect import Sightings
from scenephot._core.errors import Unusable
from scenephot._core.numerics import MAG_PER_FRACTION, Array
from scenephot._core.scene import Stamps
from scenephot._stages.calibration.zero_point import LocalZeroPoint
from scenephot._stages.effects.warping import warped_psf
from scenephot._stages.scene.budget import Budget, Unknowns
from scenephot._stages.series.fitted_effect import FittedEffect, pattern_shape, patterns_of
from scenephot._stages.series.flux_scale import RatioField
from scenephot._stages.survey.modes import ScaleModes

COLOR_STEP = 0.5  # magnitudes on either side, for derivatives: about the spread within a host
FLUX_STEP = 10.0  # a source so many times brighter shows whether anything depends on flux


@dataclass(frozen=True)
class Acting:
    """An effect that is in use, on those of a source's frames that its camera took."""

    fitted: FittedEffect
    rows: Array  # among the source's frames
    seen: Sightings  # for a source of the median star's colour, and of one count on the reference frame
    of_stars: Array  # (rows, parameters) as in `FittedEffect`
    to_reference: Array  # (rows, 2, 2) from shifts on the frame to shifts on the reference


@dataclass(frozen=True)
class Response:
    """The response to one source. Every array has a row for each of its frames.

    Attributes
    ----------
    ratios : RatioField
        The photometric ratios between frames.
    effects : tuple of Acting
        In the order in which they act.
    zero_point : LocalZeroPoint
        What the calibration's corrections do at its place and colour.
    point : (2,)
        Its place, from −1 to 1 over the reference frame.
    color : (frames,)
        Magnitudes; NaN stands for the colour of the stars.
    median_color : float
        Of the stars. The frames' PSFs and maps hold for it.
    flux : float, (frames,) or None
        Counts on the reference frame; None stands for the mean star's.
    growth : (frames,)
        The share by which each frame's PSF is too narrow there, before any effect.
    flux_loss : (frames,)
        The share of its flux that a source loses to the fit, per share that it is wider than the PSF.
    scale_modes : tuple of ScaleModes
        The errors that each camera's shared solution gives to the stars about it.
    shift_covariance : (2 × frames, 2 × frames), or None
        Of the x and y by which frames without stars may still be out of register, in reference pixels².
    psf_covariance : (frames, changes, frames, changes), or None
        Of the unknowns of PSFs that were fitted in the scene.
    """

    ratios: RatioField
    effects: tuple[Acting, ...]
    zero_point: LocalZeroPoint
    point: Array
    color: Array
    median_color: float
    flux: Array | float | None
    growth: Array
    flux_loss: Array
    scale_modes: tuple[ScaleModes, ...] = ()
    shift_covariance: Array | None = None
    psf_covariance: Array | None = None

    def applied(self, stamps: Stamps) -> Stamps:
        """The stamps with this source's scale and PSF, and with their pixels put right.

        The flux that is then fitted is the source's flux through the catalog's passband. No weight changes,
        so the fit stays as blind to that flux as it was.
        """
        data = stamps.data
        for one in self._acting("pixels"):
            data = data.copy()
            filled = _filled(data[one.rows], stamps.weight[one.rows] > 0)
            data[one.rows] -= self._patterns(one, filled) @ one.fitted.in_use.astype(data.dtype)
        factor = self.factor * 10 ** (-0.4 * self.zero_point.correction)
        return replace(stamps, data=data, psf=self._psf(stamps), scale=stamps.scale * factor)

    def for_host(self, stamps: Stamps) -> Stamps:
        """As `applied`, and with what another colour would change, since a host's is not the source's."""
        applied, (bluer, redder) = self.applied(stamps), self._either_side()
        if (by_color := self.factor_by_color).any():
            applied = replace(applied, color=self._from_median, scale_by_color=by_color)
        if stamps.psf_by_color is not None or self._warp_follows_color:
            psf_by_color = (redder._psf(stamps) - bluer._psf(stamps)) / (2 * COLOR_STEP)
            applied = replace(applied, color=self._from_median, psf_by_color=psf_by_color)
        return applied

    @property
    def factor(self) -> Array:
        """(frames,) the source's counts over those that the stamps' first scale gives it."""
        return np.asarray(self.ratios.at(self.point, self.flux, self.color)[0] * np.exp(self._sum("flux")))

    @property
    def factor_by_color(self) -> Array:
        """(frames,) the derivative of ln `factor` by colour, per magnitude."""
        bluer, redder = self._either_side()
        return np.asarray(
            self.ratios.by_color + (redder._sum("flux") - bluer._sum("flux")) / (2 * COLOR_STEP)
        )

    @property
    def flux_loss_by_color(self) -> Array:
        """(frames,) the share of its flux that a source a magnitude redder would lose to this one's PSF."""
        bluer, redder = self._either_side()
        return np.asarray(self.flux_loss * (redder._sum("size") - bluer._sum("size")) / (2 * COLOR_STEP))

    @property
    def follows_color(self) -> bool:
        """Whether the source's colour changes its fluxes between frames."""
        return self._warp_follows_color or bool(self.factor_by_color.any())

    @property
    def follows_flux(self) -> bool:
        """Whether the source must be fitted once for its flux, and then again with the response to that."""
        brighter = replace(self, flux=FLUX_STEP * self._flux)
        return self.ratios.follows_flux or self._differs(brighter, "flux", "position", "size")

    @property
    def scale_errors(self) -> Budget:
        """The relative errors of `factor` that come from the ratios. They move all of a frame's light."""
        own = self.ratios.at(self.point, self.flux, self.color)[1]
        shared = self.ratios.shared_errors(self.point, self.flux, self.color)
        return Budget(
            len(own),
            variances={"repeatability": self.ratios.frame_repeatability**2, "photometric_ratio": own**2},
            columns={"camera_tie": shared} if shared.any() else {},
        )

    def relative_errors(self, image: Array) -> dict[str, Array]:
        """Columns (frames, k), by name: the share by which each effect on the PSF may move the flux.

        Only what the source does not share with the stars counts. `image` (frames, n, n) is its light in
        counts. An error of position changes a flux in the second order only, and has no column.
        """
        columns: dict[str, list[Array]] = {}
        for one in self._acting("size", "pixels"):
            loss = self.flux_loss[one.rows, None]
            if one.fitted.effect.changes == "pixels":
                light = image[one.rows]
                matched = light - light.mean(axis=(1, 2), keepdims=True)  # a PSF fit with a free sky
                gained = np.einsum("fyx,fyxk->fk", matched, self._patterns(one, light))
                norm = np.sum(matched**2, axis=(1, 2))[:, None]
                change = (
                    np.divide(gained, norm, where=norm > 0, out=np.zeros(gained.shape)) + loss * one.of_stars
                )
            else:
                change = -loss * (self._patterns(one) - one.of_stars)
            variances, axes = np.linalg.eigh(one.fitted.covariance)
            column = np.zeros((len(image), len(variances)))
            column[one.rows] = change @ (axes * np.sqrt(np.abs(variances)))
            columns.setdefault(one.fitted.effect.name, []).append(column)
        return {name: np.hstack(own) for name, own in columns.items()}

    def calibration_errors(self) -> dict[Unknowns, Array]:
        """Columns (frames, k): the magnitudes by which 1σ of each unknown of the calibration dims it."""
        local = self.zero_point
        columns = {Unknowns(name, local.scope): shifts for name, shifts in local.errors.items()}
        for modes in self.scale_modes:
            own = (self.ratios.camera == modes.camera)[:, None]
            brighter = own * (modes.level - np.outer(self._from_median - modes.mean_color, modes.by_color))
            for one in self._acting("flux"):
                if one.fitted.camera == modes.camera:
                    brighter[one.rows] -= (self._patterns(one) - one.of_stars) @ one.fitted.modes
            columns[Unknowns("camera_response", modes.name)] = -MAG_PER_FRACTION * brighter
            columns[Unknowns("patch_scale", modes.name)] = -MAG_PER_FRACTION * own * modes.patch
        return columns

    @property
    def _from_median(self) -> Array:
        return np.asarray(np.nan_to_num(self.color - self.median_color))

    @property
    def _flux(self) -> Array:
        return np.broadcast_to(
            self.ratios.terms.mean_flux if self.flux is None else self.flux, self.color.shape
        )

    @property
    def _warp_follows_color(self) -> bool:
        bluer, redder = self._either_side()
        return bluer._differs(redder, "position", "size")

    def _either_side(self) -> tuple["Response", "Response"]:
        color = self._from_median + self.median_color
        return replace(self, color=color - COLOR_STEP), replace(self, color=color + COLOR_STEP)

    def _differs(self, other: "Response", *kinds: str) -> bool:
        return not all(np.array_equal(self._sum(kind), other._sum(kind)) for kind in kinds)

    def _acting(self, *kinds: str) -> Iterator[Acting]:
        return (one for one in self.effects if one.fitted.effect.changes in kinds)

    def _patterns(self, one: Acting, image: Array | None = None) -> Array:
        """An effect's, for this source: (rows, ..., parameters), and 0 where they are unknown."""
        color, flux = self._from_median[one.rows], one.seen.flux * self._flux[one.rows]
        seen = replace(one.seen, color=color, flux=flux, image=image)
        try:
            return np.asarray(np.nan_to_num(patterns_of(one.fitted.effect, seen)))
        except Unusable:
            return np.zeros((*pattern_shape(one.fitted.effect, seen), len(one.fitted.in_use)))

    def _sum(self, kind: str) -> Array:
        """Of the effects on flux or size, (frames,), or on position, (frames, 2) in reference pixels."""
        total = np.zeros((len(self.color), 2) if kind == "position" else len(self.color))
        for one in self._acting(kind):
            patterns = self._patterns(one) - (
                one.of_stars if kind == "flux" else 0
            )  # the rest is the ratio's
            change = patterns @ one.fitted.in_use
            total[one.rows] += (
                np.einsum("fa,fab->fb", change, one.to_reference) if kind == "position" else change
            )
        return total

    def _psf(self, stamps: Stamps) -> Array:
        if stamps.psf_by_color is not None:  # as cut, it is that of a PSF model which follows colour
            change = stamps.psf_by_color * self._from_median[:, None, None].astype(stamps.psf.dtype)
            stamps = replace(stamps, psf=stamps.psf + change)
        growth, shift = self.growth + self._sum("size"), self._sum("position")
        if not (growth.any() or shift.any()):
            return stamps.psf
        return warped_psf(stamps, growth, np.einsum("fab,fb->fa", stamps.jacobian, shift))


def _filled(data: Array, good: Array) -> Array:
    """A masked pixel held charge too: the mean of the good pixels beside it stands for that."""
    padded = np.pad([data * good, good], ((0, 0), (0, 0), (1, 1), (1, 1)))
    light, count = (
        padded[..., 2:, 1:-1] + padded[..., :-2, 1:-1] + padded[..., 1:-1, 2:] + padded[..., 1:-1, :-2]
    )
    return np.where(good, data, light / np.maximum(count, 1))

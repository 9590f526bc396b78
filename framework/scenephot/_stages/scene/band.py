"""A series whose stars are measured: all that is needed to put a target on their flux scale."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION, Array, Parameters, monomials
from scenephot._inputs.target import ColorCurve, Target
from scenephot._stages.calibration.zero_point import LocalZeroPoint, ZeroPoint
from scenephot._stages.effects.conditions import Conditions
from scenephot._stages.effects.sizes import StarSizes
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.response import Acting, Response
from scenephot._stages.scene.target_stars import HeldOutRatios
from scenephot._stages.series.colors import MeasuredColor
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.flux_scale import RatioField, Ratios
from scenephot._stages.series.ratios import FIELD_REACH
from scenephot._stages.series.selection import TARGET_CLEARANCE
from scenephot._stages.series.series import Series
from scenephot._stages.survey.modes import ScaleModes


@dataclass(frozen=True)
class Stamping:
    """How a series' stamps are cut. The stars settle it, and every later source is cut in the same way."""

    radius: float  # reference pixels
    prepared: dict[int, Parameters]  # what the solver prepared for each frame
    scale: Array  # (frames,) counts per reference count that the solver gave each frame's stamps


@dataclass(frozen=True, eq=False)
class Band:
    """A series whose stars are measured."""

    series: Series
    stamping: Stamping
    failures: dict[int, str]  # why some of the series' frames cannot be used after all
    ratios: Ratios
    star_flux: Array  # (frames, stars) on the scale of `ratios.flux`; NaN where not measured
    sky: Array  # (stars,) mean fitted sky, reference counts per pixel
    sky_error: Array
    apertures: StarApertures
    effects: tuple[FittedEffect, ...]  # every effect, for each camera
    sizes: StarSizes
    magnitude: Array  # (stars,) from the catalog; NaN where unknown
    zero_point: ZeroPoint | None = None  # its arrays have a row per star
    held_out: tuple[HeldOutRatios, ...] = ()  # for the targets that are themselves stars
    scale_modes: tuple[ScaleModes, ...] = ()  # for each camera that has a shared solution
    psf_follows_color: bool = False  # the PSF model itself does, with no need of the stars' colours
    spectral_colors: dict[str, ColorCurve] = field(default_factory=dict)  # of the targets that have spectra

    @classmethod
    def unmeasured(cls, series: Series, stamping: Stamping, failures: dict[int, str], level: Array) -> "Band":
        """Before any star is measured. Each frame's scale is the stamping's times `level`, with no error."""
        frames, stars = len(series.exposures), len(series.color)
        unknown = np.full(stars, np.nan)
        return cls(
            series=series,
            stamping=stamping,
            failures=failures,
            ratios=Ratios.exact(level, series.camera, stars),
            star_flux=np.full((frames, stars), np.nan),
            sky=unknown,
            sky_error=unknown,
            apertures=StarApertures(np.zeros(frames), np.zeros(frames), 0.0),
            effects=series.effects,
            sizes=StarSizes.unknown(frames, stars),
            magnitude=unknown,
        )

    def response(
        self, position: Array, color: Array | float, flux: Array | float | None, frames: Array
    ) -> Response:
        """What some frames do to a source.

        Parameters
        ----------
        position : (2,)
            In the reference frame's pixels.
        color : float or (frames,)
            Magnitudes; NaN stands for the colour of the stars.
        flux : float, (frames,) or None
            Counts on the reference frame; None stands for the mean star's.
        frames : (frames,) int
            Rising indices in the series.
        """
        point, color = self.series.scaled(position), np.broadcast_to(color, len(frames))
        calibrated = (
            self.zero_point.at(point, color) if self.zero_point else LocalZeroPoint.absent(len(frames))
        )
        pointing, of_psfs = self.series.pointing, self.series.psf_covariance
        return Response(
            ratios=self._ratios_at(position).select(frames),
            effects=tuple(self._acting(position, frames)),
            zero_point=calibrated,
            point=point,
            color=color,
            median_color=self.series.median_color,
            flux=flux,
            growth=self.sizes.coefficients[frames] @ monomials(np.clip(point, -FIELD_REACH, FIELD_REACH), 2),
            flux_loss=self.sizes.flux_loss[frames],
            scale_modes=self.scale_modes,
            shift_covariance=pointing.covariance(position, frames)
            if pointing and pointing.is_fitted
            else None,
            psf_covariance=None if of_psfs is None else of_psfs[frames][:, :, frames],
        )

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions.of(self.series)

    @cached_property
    def usual_response(self) -> Response:
        """Of all frames, to a source like the stars in the middle of the field."""
        middle = np.array(self.series.exposures[self.series.reference].info.shape[::-1]) / 2
        return self.response(middle, np.nan, None, np.arange(len(self.series.exposures)))

    @property
    def color(self) -> Array:
        """(stars,) from the catalog; NaN where unknown."""
        return self.series.color + (np.nan if self.series.instrumental_color else 0.0)

    @property
    def frames(self) -> Array:
        """The usable ones, as indices in the series."""
        return np.setdiff1d(np.arange(len(self.series.exposures)), list(self.failures))

    @property
    def scale(self) -> Array:
        """(frames,) counts per reference count, for the mean star."""
        scale: Array = self.stamping.scale * self.ratios.field.level
        return scale

    @property
    def psf_color_term(self) -> float:
        """The colour term, in magnitudes per magnitude, that the PSF's change with colour has taken out."""
        return MAG_PER_FRACTION * float(self.usual_response.flux_loss_by_color.mean())

    def color_of(self, target: Target) -> Array:
        """(frames,) the colour for which a target is measured; NaN stands for the mean star's."""
        if self.series.instrumental_color and not isinstance(target.color, MeasuredColor):
            return np.full(len(self.series.mjd), np.nan)
        return replace(target, color=self.spectral_colors.get(target.name, target.color)).color_at(
            self.series.mjd
        )

    def color_origin(self, target: Target) -> str:
        if isinstance(target.color, MeasuredColor):
            return "measured"
        if self.series.instrumental_color:
            return "median star"
        return "stated" if target.color_is_stated or target.name in self.spectral_colors else "default"

    def _acting(self, position: Array, frames: Array) -> Iterator[Acting]:
        for fitted in self.effects:
            rows = (
                np.flatnonzero(self.series.camera[frames] == fitted.camera) if fitted.applied else frames[:0]
            )
            if len(own := frames[rows]):
                seen = self.conditions.sightings(own, position[None], np.zeros(1), np.ones(1))
                yield Acting(
                    fitted, rows, seen, fitted.of_stars[own], np.linalg.inv(self.series.linear_maps[own])
                )

    def _ratios_at(self, position: Array) -> RatioField:
        """A target that is a bare star has the others of its kind among its comparison stars."""
        distance = [np.hypot(*(one.position - position).T).min() for one in self.held_out]
        if min(distance, default=np.inf) > TARGET_CLEARANCE * self.series.fwhm[self.series.reference]:
            return self.ratios.field
        return self.held_out[int(np.argmin(distance))].field

"""One band of one field: its frames, its stars, and the maps between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenephot._core.numerics import Array, masked_median
from scenephot._inputs.target import Target
from scenephot._stages.series.astrometry import Astrometry
from scenephot._stages.series.fitted_effect import FittedEffect
from scenephot._stages.series.pointing import Pointing
from scenephot._stages.series.registration import Registered
from scenephot._stages.series.sky_tie import SkyTie
from scenephot._stages.series.tracks import Tracks

WILD_COLOR = 5.0  # magnitudes from the median: no star is so red, and one such would lever every slope


@dataclass(frozen=True, eq=False)
class Series:
    """Stars are the brightest first. Positions are in the reference frame's pixels."""

    band: str  # the frames' own name for it if they agree, and else `group`
    tracks: Tracks
    reference: int
    astrometry: Astrometry
    tie: SkyTie
    catalog_row: Array  # (stars,) -1 for a star that is not in the catalog
    ratio: Array  # (frames,) counts per count on the reference, from each frame's own PSF fit
    color: Array  # (stars,) magnitudes; NaN where unknown
    median_color: float = 0.0  # of the stars; the maps between frames hold for this colour
    instrumental_color: bool = False  # the colours are from the frames, not the catalog, so 0 means nothing
    effects: tuple[FittedEffect, ...] = ()  # those on position, for each camera
    pointing: Pointing | None = None  # the errors of the headers' WCSs, where those tie the frames
    psf_covariance: Array | None = None  # of the frames' PSFs, where they are fitted in the scene
    nominal_flux: float = 0.0  # reference counts whose shot noise enters every source's weights
    extended: "Series | None" = None  # see `with_target_stars`

    @property
    def exposures(self) -> tuple[Registered, ...]:
        return self.tracks.exposures

    @property
    def has_stars(self) -> bool:
        """False if the frames are tied by their headers alone."""
        return bool(len(self.catalog_row))

    @property
    def on_sky(self) -> bool:
        """False if the run has no WCS and no catalog, so that `tie` only stands in for one."""
        return self.exposures[0].info.on_sky

    @property
    def group(self) -> str:
        """The name that all spellings of the band share."""
        return self.exposures[0].info.band_group

    @cached_property
    def spelling(self) -> Array:
        """Each frame's own name for the band."""
        return np.array([exposure.info.band for exposure in self.exposures])

    @property
    def cameras(self) -> tuple[str, ...]:
        return self.tracks.cameras

    @property
    def camera(self) -> Array:
        """Each frame's, as an index in `cameras`."""
        return self.tracks.camera

    @cached_property
    def mjd(self) -> Array:
        return self.tracks.each(lambda exposure: exposure.info.mjd)

    @cached_property
    def template(self) -> Array:
        """True for the frames that show the host alone, whatever their date."""
        return self.tracks.each(lambda exposure: exposure.info.template)

    @cached_property
    def fwhm(self) -> Array:
        """Of each frame, in reference pixels."""
        zoom = np.array([mapping.zoom for mapping in self.astrometry.mappings])
        fwhm: Array = self.tracks.each(lambda exposure: exposure.reduction.fwhm) / zoom
        return fwhm

    @property
    def with_target_stars(self) -> "Series":
        """The series with its stars followed by the targets that are bare stars, if there are several."""
        return self.extended or self

    @cached_property
    def linear_maps(self) -> Array:
        """(frames, 2, 2): a small step on the reference, as a row, times this is the step on each frame."""
        return np.array([mapping.seed[1:] for mapping in self.astrometry.mappings])

    @cached_property
    def star_flux(self) -> Array:
        """(stars,) the median of `frame_flux`; 0 for a star that no frame shows."""
        flux = self.frame_flux()
        return masked_median(flux, np.isfinite(flux), axis=0)

    def with_colors(self, color: Array, instrumental: bool) -> "Series":
        """Colours that are far from all the others' are a catalog's mistakes, and are dropped."""
        median = float(np.nanmedian(color)) if np.isfinite(color).any() else 0.0
        color = np.where(np.abs(color - median) < WILD_COLOR, color, np.nan)
        return replace(self, color=color, median_color=median, instrumental_color=instrumental)

    def is_on(self, target: Target) -> Array:
        """For each frame, whether the target's flux is free."""
        return target.is_on(self.mjd, self.template)

    def star_positions(self, frame: int) -> Array:
        """(stars, 2) when the frame was taken. On a template, of any age, they are where it shows them."""
        positions = self.astrometry.at(self.mjd[frame] if not self.template[frame] else self.astrometry.epoch)
        if self.template[frame] and (found := self.tracks.row[frame] >= 0).any():
            seen = self.exposures[frame].reduction.stars.position[self.tracks.row[frame, found]]
            positions[found] = self.astrometry.mappings[frame].invert(seen)
        return positions

    def frame_flux(self) -> Array:
        """(frames, stars) in reference counts, from each frame's own PSF fit; NaN where unseen."""
        flux: Array = self.tracks.gather(lambda r: r.stars.flux) / self.ratio[:, None]
        return flux

    def scaled(self, points: Array) -> Array:
        """From -1 to 1 over the reference frame."""
        return np.asarray(2 * points / self.exposures[self.reference].info.shape[::-1] - 1)

    def with_stars(self, stars: Array) -> "Series":
        return replace(
            self,
            tracks=self.tracks.select(stars=stars),
            astrometry=self.astrometry.select(stars),
            catalog_row=self.catalog_row[stars],
            color=self.color[stars],
        )

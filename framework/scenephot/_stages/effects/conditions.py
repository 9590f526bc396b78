"""Where and how each frame of a series was taken, in the form that effects ask for."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.effect import Sightings
from scenephot._core.numerics import MJD_OF_2000, Array, median, monomials
from scenephot._inputs.plate import deproject, project
from scenephot._stages.series.series import Series

SIDEREAL_AT_2000, SIDEREAL_RATE = 280.46061837, 360.98564736629  # degrees at Greenwich, and per day
AXIS_STEP = 1e-4  # degrees east and north, to find those directions on the reference
LARGEST_TAN_Z = 6.0  # nobody observes under 10° of altitude, so the site or the time is then wrong
UNPLACED = np.full((3, 2), np.nan)
MAP_DEGREE = 3  # of polynomials that stand in for the frames' maps, so that all frames are done at once


@dataclass(frozen=True)
class Conditions:
    """Each array has a row per frame of the series, and means what it does in `Sightings`."""

    series: Series
    extent: Array
    pixel_scale: Array
    zenith: Array
    sky: Array
    to_frame: Array  # (frames, terms, 2) from the monomials of `series.scaled` to the frame's pixels

    @classmethod
    def of(cls, series: Series) -> "Conditions":
        mappings, extent = (
            series.astrometry.mappings,
            np.array([e.info.shape[::-1] for e in series.exposures]),
        )
        zoom = np.array([mapping.zoom for mapping in mappings])
        grid = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1).T * extent[series.reference]
        to_terms = np.linalg.pinv(monomials(series.scaled(grid), MAP_DEGREE))
        return cls(
            series=series,
            extent=extent,
            pixel_scale=series.tie.plate.scale / zoom,
            zenith=np.einsum("fa,fab->fb", zenith_direction(series), series.linear_maps) / zoom[:, None],
            sky=series.tracks.each(lambda exposure: median(exposure.reduction.cleaning.sky.level)),
            to_frame=to_terms @ np.array([mapping.apply(grid) for mapping in mappings]),
        )

    def sightings(self, frames: Array, position: Array, color: Array, flux: Array) -> Sightings:
        """Of some sources on some frames of one camera: all the sources on the first frame, and so on.

        Parameters
        ----------
        frames : (frames,) int
        position : (sources, 2)
            In the reference frame's pixels.
        color, flux : (sources,) or (frames, sources)
            Magnitudes from the median star's colour, and counts on the reference frame.
        """
        series, shape = self.series, (len(frames), len(position))
        each, chips = np.repeat(frames, len(position)), [series.exposures[i].info.chip for i in frames]
        pixel = monomials(series.scaled(position), MAP_DEGREE) @ self.to_frame[frames]
        place = np.array([UNPLACED if chip.place is None else chip.place for chip in chips])
        on_chip = np.equal.outer([chip.name for chip in chips], chips[0].names)
        in_flat_period = np.equal.outer([chip.flat_period for chip in chips], chips[0].flat_periods)
        return Sightings(
            camera=series.cameras[series.camera[frames[0]]],
            mjd=series.mjd[each],
            pixel=pixel.reshape(-1, 2),
            extent=self.extent[each],
            focal_plane=(place[:, :1] + pixel @ place[:, 1:]).reshape(-1, 2),
            on_chip=np.repeat(on_chip, len(position), axis=0),
            in_flat_period=np.repeat(in_flat_period, len(position), axis=0),
            pixel_scale=self.pixel_scale[each],
            zenith=self.zenith[each],
            sky=self.sky[each],
            flux=np.broadcast_to(flux, shape).ravel() * series.ratio[each],
            color=np.broadcast_to(color, shape).flatten(),
        )

    def of_stars(self, frames: Array, stars: Series, some: slice = slice(None)) -> Sightings:
        """Of `some` of the stars that `stars` holds, on some frames of one camera."""
        color = stars.color[some] - stars.median_color
        return self.sightings(frames, stars.astrometry.position[some], color, stars.star_flux[some])


def zenith_direction(series: Series) -> Array:
    """tan z times the unit vector toward the zenith, on the reference's axes: (frames, 2), NaN if unknown."""
    middle = np.array(series.exposures[series.reference].info.shape[::-1]) / 2
    centre = series.tie.to_sky(middle[None])[0]
    sites = [
        e.info.site if e.info.site and not e.info.template else (np.nan, np.nan) for e in series.exposures
    ]
    longitude, latitude = np.array(sites).T
    sidereal = SIDEREAL_AT_2000 + SIDEREAL_RATE * (series.mjd - MJD_OF_2000) + longitude
    plane = np.radians(project(np.column_stack([sidereal, latitude]), centre))  # a gnomonic radius is tan z
    plane[~(np.hypot(*plane.T) < LARGEST_TAN_Z) | (not series.on_sky)] = np.nan
    axes = series.tie.to_pixel(deproject(AXIS_STEP * np.eye(2), centre)) - series.tie.to_pixel(centre[None])
    direction: Array = plane @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return direction

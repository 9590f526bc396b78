"""From one band's registered frames to a series: the frames that are fit for use, tied to the sky."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from scenephot._core.affine import affine, inverse_affine
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array, masked_median
from scenephot._core.transform import Transform
from scenephot._inputs.plate import Plate, deproject, project
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.target import Target
from scenephot._stages.series.astrometry import Astrometry, fit_astrometry
from scenephot._stages.series.distortion import first_mapping
from scenephot._stages.series.linking import Chart
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.overlaps import joint_positions
from scenephot._stages.series.quality import choose_reference, faults, seeing
from scenephot._stages.series.ratios import median_ratios
from scenephot._stages.series.registration import Registered
from scenephot._stages.series.selection import TARGET_CLEARANCE
from scenephot._stages.series.series import Series
from scenephot._stages.series.sky_tie import SkyTie
from scenephot._stages.series.tracks import Tracks, link_stars

CATALOG_FWHMS, CATALOG_ARCSEC, CATALOG_PIXELS = 0.7, 1.5, 1.5  # the widest serves: old catalogs miss by 1″
OFF_REFERENCE = 0.1  # share of the stars; with fewer beyond its edges, the reference holds the field's shape
HEADER_SAMPLE, HEADER_GRID_ERROR = 50, 0.05  # the median of more headers gains nothing; pixels
GRID = np.mgrid[0:1:7j, 0:1:7j].reshape(2, -1).T  # over a frame


@dataclass(frozen=True)
class Aligner:
    """What the bands of one field share."""

    anchor: Plate
    catalog: StarCatalog | None
    transform: Transform

    def align(
        self,
        exposures: Sequence[Registered],
        targets: Sequence[Target],
        max_iq_ratio: float,
        max_extinction: float,
    ) -> tuple[Series, dict[str, str]]:
        """The series, in order of time, and why each frame that it lacks was left out."""
        at = self.anchor.to_pixel(np.array([(target.ra, target.dec) for target in targets]))
        tracks = link_stars(sorted(exposures, key=lambda exposure: exposure.info.mjd), self.transform)
        tracks = _without_hosted(tracks, at[[target.host == "fit" for target in targets]])
        reasons = faults(tracks, median_ratios(_fluxes(tracks))[0], max_iq_ratio, max_extinction)
        reasons = _untied(tracks, reasons)
        left_out = {e.info.label: why for e, why in zip(tracks.exposures, reasons, strict=True) if why}
        if len(left_out) == len(reasons):
            raise Unusable(Counter(reasons).most_common(1)[0][0])
        good = np.array([not reason for reason in reasons])
        tracks = tracks.select(good, (tracks.row[good] >= 0).any(axis=0))
        ratio, flux = median_ratios(_fluxes(tracks))
        tracks = tracks.select(stars=np.argsort(-flux, kind="stable"))

        reference = choose_reference(tracks, ratio, at)
        astrometry = self._astrometry(tracks, reference, 0.0)
        tie, row = self._tie(tracks, reference, astrometry)
        listed = self.catalog.color if self.catalog else None
        color = np.full(len(row), np.nan) if listed is None else np.r_[listed, np.nan][row]
        spellings = {exposure.info.band for exposure in exposures}
        band = spellings.pop() if len(spellings) == 1 else exposures[0].info.band_group
        series = Series(band, tracks, reference, astrometry, tie, row, ratio / ratio[reference], color)
        return series.with_colors(color, instrumental=False), left_out

    def without_shift(self, series: Series, shift: Array) -> Series:
        """The series fitted again, once `shift` (frames, stars, 2), in reference pixels, is taken out."""
        astrometry = replace(
            self._astrometry(series.tracks, series.reference, shift @ series.linear_maps), shift=shift
        )
        tie, row = self._tie(series.tracks, series.reference, astrometry)
        return replace(series, astrometry=astrometry, tie=tie, catalog_row=row)

    def _astrometry(self, tracks: Tracks, reference: int, shifts: Array | float) -> Astrometry:
        measured = tracks.gather(lambda r: r.stars.position) - shifts
        seen = tracks.row[reference] >= 0
        start = affine(tracks.exposures[reference].seed, tracks.position)
        start[seen] = measured[reference, seen]
        error = tracks.gather(lambda r: r.stars.position_error)
        base, guesses = tracks.exposures[reference], []
        for exposure, position, own_error in zip(tracks.exposures, measured, error, strict=True):
            both = seen & np.isfinite(own_error)
            stars = start[both], position[both], own_error[both]
            guesses.append(first_mapping(base, exposure, stars, self.transform))
        mjd = tracks.each(lambda e: e.info.mjd if e.info.time_known else np.nan)
        if np.mean(~Chart.of(base).holds(start)) > OFF_REFERENCE:
            start = self._joined(tracks, reference, guesses, measured, start)
        return fit_astrometry(
            measured,
            error,
            mjd,
            tracks.camera,
            guesses=guesses,
            start=start,
            reference=reference,
            transform=self.transform,
        )

    def _joined(
        self, tracks: Tracks, reference: int, guesses: list[Mapping], measured: Array, start: Array
    ) -> Array:
        """The stars' positions from all frames and the catalog at once. `start` is good to about a pixel."""
        seen, error = np.full(measured.shape, np.nan), tracks.gather(lambda r: r.stars.position_error)
        for frame, (guess, found) in enumerate(zip(guesses, tracks.row >= 0, strict=True)):
            seen[frame, found], error[frame] = guess.invert(measured[frame, found]), error[frame] / guess.zoom
        if self.catalog:
            base, epoch = tracks.exposures[reference], float(np.mean(tracks.each(lambda e: e.info.mjd)))
            plate = _plate_of(base, self.anchor)
            _, row = _matched(SkyTie(plate), start, np.ones(len(start)), base, self.catalog, epoch)
            listed = plate.to_pixel(np.column_stack(self.catalog.positions(epoch))[row])
            seen, error = np.r_[seen, [listed]], np.r_[error, [np.where(row >= 0, 0.0, np.nan)]]
        return joint_positions(seen, error)

    def _tie(self, tracks: Tracks, reference: int, astrometry: Astrometry) -> tuple[SkyTie, Array]:
        """The tie to the sky, and each star's row in the catalog or -1."""
        tie, frame = _header_tie(tracks, reference, astrometry, self.anchor), tracks.exposures[reference]
        if not self.catalog:
            return tie, np.full(len(astrometry.position), -1)
        return _matched(
            tie, astrometry.position, astrometry.position_error, frame, self.catalog, astrometry.epoch
        )


def _matched(
    tie: SkyTie, position: Array, error: Array, reference: Registered, catalog: StarCatalog, epoch: float
) -> tuple[SkyTie, Array]:
    """The tie through the catalog's stars, and each star's row in it or -1."""
    order = np.argsort(catalog.magnitudes(reference.info.band_group)[0], kind="stable")
    radius = max(CATALOG_FWHMS * reference.reduction.fwhm, CATALOG_ARCSEC / tie.plate.scale, CATALOG_PIXELS)
    tie, row = tie.matched(position, error, np.column_stack(catalog.positions(epoch))[order], radius)
    return tie, np.where(row >= 0, order[row], -1)


def _fluxes(tracks: Tracks) -> Array:
    return tracks.gather(lambda reduction: reduction.stars.flux)


def _without_hosted(tracks: Tracks, targets: Array) -> Tracks:
    """A supernova and its host may pass for a star, but their joint centre moves as it fades."""
    distance = np.linalg.norm(tracks.position[:, None] - targets, axis=2)
    clear = np.all(distance > TARGET_CLEARANCE * np.median(seeing(tracks)), axis=1)
    return tracks.select(stars=clear) if clear.any() else tracks


def _untied(tracks: Tracks, reasons: list[str]) -> list[str]:
    """`reasons`, and one for each frame that no chain of shared stars joins to most of the others."""
    usable = np.array([not reason for reason in reasons])
    seen = ((tracks.row >= 0) & usable[:, None]).astype(np.float32)
    _, group = connected_components(seen @ seen.T > 0, directed=False)
    main = group == np.bincount(group, usable).argmax()
    names = ", ".join(tracks.cameras[one] for one in np.unique(tracks.camera[main]))
    untied = f"it shares no star with most frames (those of {names}), so it cannot be put on their scale"
    return [reason if reason or tied else untied for reason, tied in zip(reasons, main.tolist(), strict=True)]


def _plate_of(frame: Registered, anchor: Plate) -> Plate:
    """Its header's, or the anchor's if that of the header is absent or wrong."""
    plate, grid = frame.info.plate if frame.by_header else None, GRID * frame.info.shape[::-1]
    return plate or Plate.fit(grid, anchor.to_sky(affine(inverse_affine(frame.seed), grid)), 3)


def _header_tie(tracks: Tracks, reference: int, astrometry: Astrometry, anchor: Plate) -> SkyTie:
    """The sky as the median of the headers has it, for each is off in its own way."""
    frame = tracks.exposures[reference]
    reach = np.r_[astrometry.position, GRID * frame.info.shape[::-1]]
    grid = reach.min(axis=0) + GRID * np.ptp(reach, axis=0)
    tie = SkyTie(_plate_of(frame, anchor))
    headers = [
        (exposure.info.plate, mapping)
        for exposure, mapping in zip(tracks.exposures, astrometry.mappings, strict=True)
        if exposure.by_header and exposure.info.plate
    ]
    if len(headers) < 3:
        return tie
    centre = tie.plate.centre
    planes = np.array(
        [project(p.to_sky(m.apply(grid)), centre) for p, m in headers[:: 1 + len(headers) // HEADER_SAMPLE]]
    )
    median = masked_median(planes, np.isfinite(planes), axis=0)
    return tie.through(grid, deproject(median, centre), np.full(len(grid), HEADER_GRID_ERROR))

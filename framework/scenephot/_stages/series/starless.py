"""A series that rests on its headers: their WCSs map the frames, and their zero points scale them.

This needs a PSF that is known beforehand, and is chosen only where the stars cannot do better.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.affine import fit_affine
from scenephot._core.numerics import MAG_PER_FRACTION, Array, masked_median
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import Plate
from scenephot._stages.series.astrometry import Astrometry
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.linking import match_radius
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.matching import vote_shift
from scenephot._stages.series.pointing import Pointing, find_visits
from scenephot._stages.series.registration import Registered
from scenephot._stages.series.series import Series
from scenephot._stages.series.sky_tie import SkyTie
from scenephot._stages.series.tracks import Tracks

STARLESS = (
    "no object on it has the shape of its PSF. A frame with no star is used only if its header has "
    "a WCS and a zero point, the solver does not resample, and the other frames have few stars"
)
MANY_STARS = 5  # where most frames show so many, one that shows none is clouded or of another field
ENOUGH_SNR = 50.0  # of a frame's stars together; they then scale it to 2%, as well as an archive does
FAIR_ZERO_POINT, FINE_ZERO_POINT = 0.02, 0.003  # magnitudes: errors that weak stars, and good ones, must beat
CONTRADICTION_SIGMA = 2.0  # for a median miss, which noise alone keeps near 1σ


def is_self_sufficient(info: FrameInfo) -> bool:
    """Whether the header says all that stars would."""
    return info.plate is not None and info.on_sky and info.zero_point is not None


def headers_serve_better(by_stars: Series | None, able: Sequence[Exposure]) -> bool:
    """`able` are a band's self-sufficient frames, and `by_stars` is what its stars made of the band.

    A few stars add their own noise to every frame's scale. So they are used only if they tie the band to a
    catalog, or show that the headers' zero points are wrong.
    """
    if by_stars is None:
        return bool(able)
    tracks = by_stars.tracks
    if len(able) < len(tracks.exposures) or np.median(np.sum(tracks.row >= 0, axis=1)) >= MANY_STARS:
        return False
    snr = tracks.gather(lambda r: r.objects.snr[r.stars.index])
    frame_snr = np.sqrt(np.nansum(snr**2, axis=1))
    if len(able) > np.count_nonzero(frame_snr) or np.median(frame_snr) < ENOUGH_SNR:
        return not _vary_by_headers(tracks, snr, FAIR_ZERO_POINT)
    return not ((by_stars.catalog_row >= 0).any() or _vary_by_headers(tracks, snr, FINE_ZERO_POINT))


def _vary_by_headers(tracks: Tracks, snr: Array, tolerance: float) -> bool:
    """Whether the stars' magnitudes change from frame to frame, beyond their noise and the `tolerance`."""
    zero_points = np.array([exposure.info.zero_point for exposure in tracks.exposures], float)
    magnitudes = zero_points[:, None] - 2.5 * np.log10(tracks.gather(lambda r: r.stars.flux))
    known = np.isfinite(magnitudes)
    if not (known := known & (known.sum(axis=0) > 1)).any():
        return False
    change = np.abs(magnitudes - masked_median(magnitudes, known, axis=0))
    return bool(
        np.median((change / np.hypot(MAG_PER_FRACTION / snr, tolerance))[known]) > CONTRADICTION_SIGMA
    )


def richest_frame(exposures: Sequence[Exposure]) -> int:
    """The one that shows the most objects."""
    return int(np.argmax([np.count_nonzero(exposure.reduction.objects.whole) for exposure in exposures]))


def with_pointing(series: Series, pointing: Pointing, unsettled: Array | float = 0.0) -> Series:
    """The series with each frame's WCS corrected by its error in `pointing`.

    A frame may yet move by `unsettled` pixels. The solver allows for that, or it would reject as outliers the
    very pixels that show the shift.
    """
    mappings = tuple(
        replace(mapping, plates=(pointing.plate_for(error), _plate(exposure)))
        for mapping, exposure, error in zip(
            series.astrometry.mappings, series.exposures, pointing.errors, strict=True
        )
    )
    floors = np.hypot(pointing.remainder, unsettled)
    astrometry = replace(series.astrometry, mappings=mappings, floors=floors, floor=float(np.median(floors)))
    return replace(series, astrometry=astrometry, pointing=pointing)


def series_from_headers(exposures: Sequence[Exposure], radec: Array) -> Series:
    """Of one band's self-sufficient frames, with no star. `radec` (targets, 2) is where it must hold.

    Positions are in the pixels of the reference's WCS. The reference frame itself is then corrected like any
    other, so that the sky is where the headers have it on average.
    """
    exposures = sorted(exposures, key=lambda exposure: exposure.info.mjd)
    plates = list(map(_plate, exposures))
    reference = min(
        range(len(exposures)),
        key=lambda i: (exposures[i].info.template, exposures[i].reduction.fwhm * plates[i].scale),
    )
    centre = plates[reference].to_pixel(radec).mean(axis=0)
    about = centre + np.array([[0, 0], [1, 0], [0, 1]])
    mappings = [
        Mapping(fit_affine(about, plate.to_pixel(plates[reference].to_sky(about)))) for plate in plates
    ]

    count, none = len(exposures), np.zeros(0)
    registered = [
        Registered(e.info, e.reduction, m.seed, True) for e, m in zip(exposures, mappings, strict=True)
    ]
    tracks = Tracks(tuple(registered), np.zeros((count, 0), int), np.zeros((0, 2)))
    astrometry = Astrometry(
        mappings=tuple(mappings),
        epoch=float(np.mean([exposure.info.mjd for exposure in exposures])),
        position=tracks.position,
        position_error=none,
        motion=tracks.position,
        floor=0.0,
        floors=np.zeros(count),
        residual=np.zeros((count, 0, 2)),
        error=np.zeros((count, 0)),
        shift=np.zeros((count, 0, 2)),
    )
    zero_points = np.array([exposure.info.zero_point for exposure in exposures], float)
    ratio = 10 ** (0.4 * (zero_points - zero_points[reference]))
    spellings = {exposure.info.band for exposure in exposures}
    series = Series(
        band=spellings.pop() if len(spellings) == 1 else exposures[0].info.band_group,
        tracks=tracks,
        reference=reference,
        astrometry=astrometry,
        tie=SkyTie(plates[reference]),
        catalog_row=np.zeros(0, int),
        ratio=ratio,
        color=none,
    )
    visits = find_visits(series.mjd, series.camera)
    shifts = _first_shifts(exposures, plates[reference])
    return with_pointing(series, Pointing.guessed(plates[reference], centre, visits, shifts))


def _plate(exposure: Exposure) -> Plate:
    assert exposure.info.plate
    return exposure.info.plate


def _first_shifts(exposures: Sequence[Exposure], reference: Plate) -> Array:
    """(frames, 2): the reference pixels by which each header misplaces its objects; 0 if they are too few."""
    seen = [reference.to_pixel(_plate(one).to_sky(one.reduction.bright_objects())) for one in exposures]
    base, shifts = richest_frame(exposures), np.full((len(exposures), 2), np.nan)
    for frame, (exposure, objects) in enumerate(zip(exposures, seen, strict=True)):
        zoom = _plate(exposure).scale / reference.scale
        area, radius = zoom**2 * np.prod(exposure.info.shape), zoom * match_radius(exposure)
        if (shift := vote_shift(seen[base], objects, area, radius)) is not None:
            shifts[frame] = shift
    voted = np.isfinite(shifts)
    return np.where(voted, shifts - masked_median(shifts, voted, axis=0), 0)

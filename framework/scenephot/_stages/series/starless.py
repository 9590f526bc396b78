"""A series that rests on its headers: their WCSs map the frames, and their zero points scale them.

This needs a PSF that is known beforehand, and is chosen only where the stars cannot do better.
"""

from collections.abc import Sequence

import numpy as np

from scenephot._core.affine import fit_affine
from scenephot._core.numerics import MMAG_PER_FRACTION, Array, masked_median
from scenephot._core.transform import Transform
from scenephot._inputs.plate import Plate
from scenephot._stages.series.astrometry import Astrometry
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.registration import Registered
from scenephot._stages.series.series import Series
from scenephot._stages.series.sky_tie import SkyTie
from scenephot._stages.series.tracks import Tracks

STARLESS = (
    "no object on it has the shape of the supplied PSF. A frame with no star is used only if its header has "
    "a WCS and a zero point, the solver does not resample, and the other frames have few stars"
)
MANY_STARS = 5  # where most frames show so many, one that shows none is clouded or of another field
ENOUGH_SNR = 50.0  # of a frame's stars together; they then scale it to 2%, as well as an archive does
GRID_MARGIN = 40  # pixels about the targets over which the maps must hold: the widest stamp
WCS_FWHMS, ZERO_POINT_MAG = 0.05, 0.02  # errors of a header that cost a flux 2% or less
CONTRADICTION_SIGMA = 2.0  # for a median miss, which noise alone keeps near 1σ


def is_self_sufficient(exposure: Exposure) -> bool:
    """Whether the header says all that stars would."""
    info = exposure.info
    return info.plate is not None and info.on_sky and info.zero_point is not None


def headers_serve_better(by_stars: Series | None, able: Sequence[Exposure]) -> bool:
    """`able` are a band's self-sufficient frames, and `by_stars` is what its stars made of the band."""
    if by_stars is None:
        return bool(able)
    tracks = by_stars.tracks
    if len(able) < len(tracks.exposures) or np.median(np.sum(tracks.row >= 0, axis=1)) >= MANY_STARS:
        return False
    snr = tracks.gather(lambda r: r.objects.snr[r.stars.index])
    frame_snr = np.sqrt(np.nansum(snr**2, axis=1))
    falls_short = len(able) > np.count_nonzero(frame_snr) or np.median(frame_snr) < ENOUGH_SNR
    return bool(falls_short) and not _contradict_headers(by_stars, snr)


def _contradict_headers(series: Series, snr: Array) -> bool:
    """Whether the stars move or vary, from frame to frame, by the headers' account."""
    tracks, plate = series.tracks, series.tie.plate
    pixels, flux = tracks.gather(lambda r: r.stars.position), tracks.gather(lambda r: r.stars.flux)
    places, magnitudes = np.full(pixels.shape, np.nan), np.full(flux.shape, np.nan)
    for frame, info in enumerate(exposure.info for exposure in tracks.exposures):
        if info.plate and info.zero_point is not None:
            places[frame] = plate.to_pixel(info.plate.to_sky(pixels[frame]))
            magnitudes[frame] = info.zero_point - 2.5 * np.log10(flux[frame])
    known = np.isfinite(magnitudes)
    if not (known := known & (known.sum(axis=0) > 1)).any():
        return False
    moved = np.linalg.norm(places - masked_median(places, np.isfinite(places), axis=0), axis=2)
    varied = np.abs(magnitudes - masked_median(magnitudes, known, axis=0))
    misses = (
        moved / np.hypot(series.astrometry.error, WCS_FWHMS * series.fwhm[:, None]),
        varied / np.hypot(MMAG_PER_FRACTION / 1000 / snr, ZERO_POINT_MAG),
    )
    return any(np.median(miss[known]) > CONTRADICTION_SIGMA for miss in misses)


def series_from_headers(exposures: Sequence[Exposure], radec: Array, transform: Transform) -> Series:
    """Of one band's self-sufficient frames, with no star. `radec` (targets, 2) is where it must hold."""
    exposures = sorted(exposures, key=lambda exposure: exposure.info.mjd)
    plates = [exposure.info.plate for exposure in exposures if exposure.info.plate]
    reference = min(
        range(len(exposures)),
        key=lambda i: (exposures[i].info.template, exposures[i].reduction.fwhm * plates[i].scale),
    )
    at = plates[reference].to_pixel(radec)
    low, high = at.min(axis=0) - GRID_MARGIN, at.max(axis=0) + GRID_MARGIN
    grid = low + (high - low) * np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
    mappings = [_mapping(plates[reference], plate, grid, transform) for plate in plates]
    mappings[reference] = Mapping()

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
    return Series(
        band=spellings.pop() if len(spellings) == 1 else exposures[0].info.band_group,
        tracks=tracks,
        reference=reference,
        astrometry=astrometry,
        tie=SkyTie(plates[reference]),
        catalog_row=np.zeros(0, int),
        ratio=ratio,
        color=none,
    )


def _mapping(reference: Plate, plate: Plate, grid: Array, transform: Transform) -> Mapping:
    there = plate.to_pixel(reference.to_sky(grid))
    return Mapping(fit_affine(grid, there)).refitted(transform, grid, there, np.ones(len(grid)))

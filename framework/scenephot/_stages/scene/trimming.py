"""Which pixels of a stamp are fitted: one rule for stars and targets, whatever the solver."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from scenephot._core.frame import Frame
from scenephot._core.limits import MAX_STAMP_RADIUS
from scenephot._core.numerics import Array
from scenephot._core.pixels import Cutouts
from scenephot._core.scene import Layout, Stamps
from scenephot._stages.frame.masks import covered
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.frame.stars import stamp_half
from scenephot._stages.frame.surroundings import UNMASKED_CORE

HOST_MARGIN = 4  # pixels
SAMPLES_PER_FWHM, MOST_SAMPLES = 3.0, 4  # of a PSF image, per FWHM and per pixel
MEDIAN_FWHMS, WORST_FWHMS = 2.8, 1.8  # a stamp's radius: enough sky on most frames, and the core on all
LEAST_RADIUS = 6  # pixels
ALIGNED = 1e-6  # pixels by which a stamp's grid may differ from the frame's and still be the same


def stamp_radius(fwhm: Array) -> float:
    """In reference pixels, as is each frame's `fwhm`."""
    radius = max(MEDIAN_FWHMS * np.median(fwhm), WORST_FWHMS * fwhm.max())
    return float(np.clip(radius, LEAST_RADIUS, MAX_STAMP_RADIUS))


def layout_for(radius: float, fwhm: Array, zoom: Array, hosted: bool) -> Layout:
    """Stamps that hold a disc of `radius` reference pixels on frames that have `zoom` pixels for each."""
    half = min(int(radius * zoom.max() + 0.5), MAX_STAMP_RADIUS)
    return Layout(
        half, HOST_MARGIN * hosted, min(int(np.ceil(SAMPLES_PER_FWHM / np.min(fwhm * zoom))), MOST_SAMPLES)
    )


def windowed(stamps: Stamps, radius: float) -> Stamps:
    """Without the pixels beyond `radius` reference pixels, so that every frame shows the same sky."""
    dx, dy = _offsets(stamps)
    (a, b), (c, d) = stamps.jacobian.astype(np.float32).transpose(1, 2, 0)[..., None, None]
    # The disc becomes an ellipse, which each row of pixels crosses in one stretch.
    zoom_y_squared = c**2 + d**2
    middle = (a * c + b * d) / zoom_y_squared * dy
    square = (a * d - b * c) ** 2 / zoom_y_squared * (radius**2 - dy**2 / zoom_y_squared)
    return replace(stamps, weight=stamps.weight * ((dx - middle) ** 2 <= square))


def without_neighbours(
    stamps: Stamps, frame: Frame, reduction: Reduction, positions: Array, alone: Array
) -> Stamps:
    """The sources that are `alone`, which have no host to absorb other light, without it.

    Companion stars and a galaxy's smooth light are subtracted, and other objects are masked.
    """
    if not alone.any():
        return stamps
    at = np.clip(frame.locate(positions), -1e6, 1e6)
    to_stamp = stamps.jacobian @ np.linalg.inv(frame.jacobian(positions))
    stamps = _subtracted(stamps, frame, reduction, at, to_stamp, alone)

    half, others = stamps.data.shape[-1] // 2, reduction.surroundings.others
    zoom = np.sqrt(np.abs(np.linalg.det(to_stamp)))
    row, other = reduction.surroundings.beside(at, half / zoom.min())
    row, other = row[alone[row]], other[alone[row]]
    if not len(row):
        return stamps
    centres = stamps.centre[row] + (to_stamp[row] @ (others.position[other] - at[row])[..., None])[..., 0]
    touched, row = np.unique(row, return_inverse=True)
    lit = covered(len(touched), half, row, centres, others.reach[other] * zoom[touched[row]])
    dx, dy = (offset[touched] for offset in _offsets(stamps))
    core = (UNMASKED_CORE * stamps.fwhm[touched, None, None]).astype(np.float32)
    weight = stamps.weight.copy()
    weight[touched] *= ~lit | (dx**2 <= core**2 - dy**2)
    return replace(stamps, weight=weight)


def _subtracted(
    stamps: Stamps, frame: Frame, reduction: Reduction, at: Array, to_stamp: Array, alone: Array
) -> Stamps:
    """Less the light of companions and of the background, whose noise goes into the weights."""
    area = np.abs(np.linalg.det(to_stamp))  # of a frame's pixel, in the stamp's
    half = int(np.ceil(stamps.data.shape[-1] // 2 / np.sqrt(area.min()) - ALIGNED))
    diffuse = reduction.cleaning.sky.on_diffuse_light(at, frame.shape) & alone
    rows = np.union1d(np.flatnonzero(diffuse), reduction.surroundings.companions(at, half)[0])
    if not len(rows := rows[alone[rows]]):
        return stamps
    pixel = np.round(at[rows]).astype(int)
    cutouts = (
        frame.cutouts(pixel, max(half, stamp_half(reduction.fwhm))) if diffuse.any() else _blank(pixel, half)
    )
    foreign = reduction.surroundings.foreign(cutouts, at[rows], diffuse[rows], frame.psf)
    own = stamps[rows]
    light, variance = (
        _on_stamps(image, at[rows] - pixel, own, to_stamp[rows]) / area[rows, None, None].astype(np.float32)
        for image in (foreign.light, foreign.variance)
    )
    data, weight, factor = stamps.data.copy(), stamps.weight.copy(), stamps.noise_factor.copy()
    variance = variance.clip(0, np.inf) / own.noise_factor[:, None, None].astype(np.float32)
    data[rows], weight[rows] = own.data - light, own.weight / (1 + own.weight * variance)
    if diffuse.any():
        factor[rows] += foreign.flux_variance * np.sum(weight[rows] * own.source_image() ** 2, axis=(1, 2))
    return replace(stamps, data=data, weight=weight, noise_factor=factor)


def _blank(pixel: Array, half: int) -> Cutouts:
    """Cut-outs that only say where they are: drawing companions needs no pixel to be read."""
    x, y = pixel.T[..., None] + np.arange(-half, half + 1)
    empty = np.zeros((len(pixel), 2 * half + 1, 2 * half + 1), np.float32)
    return Cutouts(empty, empty, empty > 0, x, y)


def _on_stamps(images: Array, centre: Array, stamps: Stamps, to_stamp: Array) -> Array:
    """Squares of the frame's own pixels, with their sources at `centre`, on the pixels of `stamps`."""
    side, middle = stamps.data.shape[-1], images.shape[-1] // 2
    if max(np.abs(to_stamp - np.eye(2)).max(), np.abs(centre - stamps.centre).max()) < ALIGNED:
        pixels = slice(middle - side // 2, middle + side // 2 + 1)
        return images[:, pixels, pixels]
    offsets = np.stack(np.broadcast_arrays(*_offsets(stamps)), axis=1)
    places = (
        np.einsum("sab,sbyx->sayx", np.linalg.inv(to_stamp), offsets) + (centre + middle)[..., None, None]
    )
    return np.array(
        [
            ndimage.map_coordinates(image, at[::-1], mode="nearest")
            for image, at in zip(images, places, strict=True)
        ]
    )


def _offsets(stamps: Stamps) -> tuple[Array, Array]:
    side = stamps.data.shape[-1]
    dx, dy = (np.arange(side) - side // 2 - stamps.centre.T[..., None]).astype(np.float32)
    return dx[:, None, :], dy[:, :, None]

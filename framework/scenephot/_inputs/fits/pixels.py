"""A frame's pixels."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._conventions.header import Header
from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.instrument import Instrument
from scenephot._core.numerics import Array
from scenephot._core.pixels import Pixels, Window
from scenephot._core.reader import StoredImage
from scenephot._inputs.frame_info import FrameInfo, Layer
from scenephot._inputs.grid import Grid
from scenephot._inputs.stated_noise import StatedNoise
from scenephot._inputs.unpacked import through_copy

SENTINEL = 1e18  # values past this, such as -1e30, stand for "no data"
NOISE_SAMPLE = 400  # pixels along each side of the part in which the stated noise is studied
MOST_READ_AHEAD = 200e6  # bytes; a larger file is a mosaic, of which only a part may be wanted


def read_pixels(info: FrameInfo, window: Window | None = None) -> Pixels:
    """The whole frame, or its (rows, columns) `window`. Raises `Unusable` for a damaged file."""
    if window is not None:
        rows, columns = (
            slice(*part.indices(size)[:2]) for part, size in zip(window, info.shape, strict=True)
        )
        window = rows, columns
    instrument, header = info.reader, info.image.header
    with blamed(instrument), np.errstate(all="ignore"):
        data = _linear(info.image, header, window, instrument)
        ordinary = data.min(initial=0) > -SENTINEL and data.max(initial=0) < SENTINEL
        bad = np.zeros(data.shape, bool) if ordinary else ~(np.abs(data) < SENTINEL)
        if exposed := instrument.exposed_area(header, info.shape):
            unexposed = np.ones(info.shape, bool)
            unexposed[exposed] = False
            bad |= unexposed[window or ...]
        weight = _weight(info, info.weight, window, data) if info.weight else None
        if info.mask:
            mask_header = info.mask.header
            mask = np.nan_to_num(_stored(info.mask, mask_header, window), copy=False).astype(np.int64)
            defects = instrument.defects(mask, mask_header)
            bad |= defects
            if weight is not None and instrument.weights_follow_mask:
                _restore(weight, (mask != 0) & ~defects)
        if info.area:
            area = _area(info.area, window, instrument)
            bad |= ~(area > 0)
            data *= area
            weight = None if weight is None else weight / area**2
    if weight is not None:
        bad |= weight == 0
    if bad.any():
        data[bad] = 0
        if weight is not None:
            weight[bad] = 0
    return Pixels(data, bad, weight)


def read_psf_image(info: FrameInfo) -> Array | None:
    """The image of its PSF that a frame's file holds, if it holds one."""
    return np.asarray(_stored(info.psf, info.psf.header, None), float) if info.psf else None


def read_stated_noise(info: FrameInfo, layer: Layer | None) -> StatedNoise | None:
    """From the middle of a frame, where `layer` is a map of its variance or of its σ."""
    if not layer or layer.role == "weight":
        return None
    rows, columns = (
        slice(max(size - NOISE_SAMPLE, 0) // 2, (size + NOISE_SAMPLE) // 2) for size in info.shape
    )
    try:
        pixels = read_pixels(replace(info, weight=layer, area=None), (rows, columns))
    except Unusable:  # which the frame's reduction will report
        return None
    assert pixels.weight is not None
    return StatedNoise.of(pixels.data[~pixels.bad], 1 / pixels.weight[~pixels.bad])


def read_ahead(path: Path) -> None:
    """Have the system fetch a file from the disk while this process works on another."""
    with suppress(OSError, AttributeError), path.open("rb", buffering=0) as file:  # macOS lacks the call
        if os.fstat(file.fileno()).st_size < MOST_READ_AHEAD:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)


def _weight(info: FrameInfo, layer: Layer, window: Window | None, data: Array) -> Array:
    values = weight = _linear(layer, layer.header, window, info.reader)
    if layer.role != "weight":
        variance = values**2 if layer.role == "sigma" else values
        weight = 1 / (info.noise.without_sources(data, variance) if info.noise else variance)
    weight[~((values > 0) & np.isfinite(values + weight))] = 0
    return weight


def _area(area: Layer | Grid, window: Window | None, instrument: Instrument) -> Array:
    return area.on(window) if isinstance(area, Grid) else _linear(area, area.header, window, instrument)


def _restore(weight: Array, harmless: Array) -> None:
    """Give a typical weight to pixels that lost theirs only for holding a transient."""
    lost = harmless & (weight == 0)
    if lost.any() and weight.any():
        weight[lost] = np.median(weight[weight > 0])


def _linear(layer: Layer, header: Header, window: Window | None, instrument: Instrument) -> Array:
    """Physical float32 values, NaN where undefined."""
    stored = _stored(layer, header, window)
    values = stored.astype(np.float32, copy=False)
    blank = header.number("BLANK", "ZBLANK")
    if blank is not None and (header.number("ZBITPIX", "BITPIX") or 0) > 0:
        scale, zero = header.number("BSCALE") or 1.0, header.number("BZERO") or 0.0
        values[np.abs(stored - np.float64(zero + scale * blank)) < abs(scale) / 2] = np.nan
    return np.ascontiguousarray(instrument.decode(values, header), np.float32)


def _stored(layer: Layer, header: Header, window: Window | None) -> Array:
    """The values as the file's reader gives them."""
    whole = slice(0, layer.axes[-2]), slice(0, layer.axes[-1])
    if layer.copy:
        return through_copy(layer.copy, partial(_from_file, layer, header, whole), window or whole)
    return _from_file(layer, header, window or whole)


def _from_file(layer: Layer, header: Header, window: Window) -> Array:
    rows, columns = window
    shape = max(rows.stop - rows.start, 0), max(columns.stop - columns.start, 0)
    if not all(shape):
        return np.zeros(shape, np.float32)
    image = StoredImage(layer.hdu, layer.axes, header, layer.start)
    with blamed(layer.format):
        values = layer.format.pixels(layer.path, image, (rows, columns))
    if values.shape != shape:
        raise Unusable(f"{layer.path.name} gave pixels of shape {values.shape}, not {shape}; copy it again")
    return values

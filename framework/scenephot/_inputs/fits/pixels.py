"""A frame's pixels."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenephot._conventions.header import Header
from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.instrument import Instrument
from scenephot._core.numerics import Array
from scenephot._core.pixels import Pixels, Window
from scenephot._inputs.frame_info import FrameInfo, Layer
from scenephot._inputs.grid import Grid
from scenephot._inputs.stated_noise import StatedNoise

SENTINEL = 1e18  # values past this, such as -1e30, stand for "no data"
NOISE_SAMPLE = 400  # pixels along each side of the part in which the stated noise is studied
MOST_READ_AHEAD = 200e6  # bytes; a larger file is a mosaic, of which only a part may be wanted
_PLAIN_TYPES = {16: ">i2", 32: ">i4", -32: ">f4", -64: ">f8"}  # by BITPIX
_CFITSIO_SYNTAX = re.compile(r"[\[(]|\+\d+$|\s$|[^ -~]")  # names it would take for filters, or garble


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
    """The HDU's values after BSCALE and BZERO. Each read has its own handle, so threads share none."""
    index = (slice(0, 1),) * (layer.ndim - 2) + (window or (slice(None), slice(None)))
    if window and any(part.stop <= part.start for part in window):
        return np.zeros([max(part.stop - part.start, 0) for part in window], np.float32)
    if layer.start is not None and (kind := _PLAIN_TYPES.get(int(header.number("BITPIX") or 0))):
        with suppress(OSError, ValueError):
            return _mapped(layer, header, kind, window)
    import fitsio

    name = str(layer.path.absolute())
    if not _CFITSIO_SYNTAX.search(name) and layer.path.is_file():
        with suppress(OSError, ValueError, LookupError, RuntimeError), fitsio.FITS(name) as file:
            values: Array = file[layer.hdu][index] if window else file[layer.hdu].read()
            return values.reshape(values.shape[-2:])
    return _stored_by_astropy(layer, index)


def _mapped(layer: Layer, header: Header, kind: str, window: Window | None) -> Array:
    """Uncompressed pixels, through a memory map. Raises `ValueError` if the file has been cut short."""
    width, height = (int(header.number(keyword) or 0) for keyword in ("NAXIS1", "NAXIS2"))
    stored = np.memmap(layer.path, kind, mode="r", offset=layer.start or 0, shape=(height, width))
    values = np.array(stored[window or ...], stored.dtype.newbyteorder("="))
    scale, zero = header.number("BSCALE") or 1.0, header.number("BZERO") or 0.0
    if (scale, zero) == (1, 0):
        return values
    exact = np.float32 if values.itemsize == 2 and scale == 1 else float
    return np.asarray(values.astype(exact) * scale + zero)


def _stored_by_astropy(layer: Layer, index: tuple[slice, ...]) -> Array:
    """Slower to import, but it takes any file name and forgives more in a header."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            layer.path.open("rb") as stream,
            fits.open(stream, memmap=False) as file,
        ):
            values = np.array(file[layer.hdu].section[index])
            return values.reshape(values.shape[-2:])
    except Exception as error:  # the decompressors' errors share no base class
        raise Unusable(f"the pixels of {layer.path.name} cannot be read ({error}); copy it again") from None

"""The `fits` reader."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

import numpy as np

from scenephot.plugin import Array, Reader, StoredImage, Unusable
from scenephot_plugins.readers.hdus import PLAIN_TYPES, image_hdus

_CFITSIO_SYNTAX = re.compile(r"[\[(]|\+\d+$|\s$|[^ -~]")  # names it would take for filters, or garble
Window = tuple[slice, slice]


class Fits(Reader):
    """FITS files: plain, tile-compressed, or packed by gzip or bzip2."""

    name = "fits"
    endings: ClassVar[tuple[str, ...]] = (
        ".fz",
        *(ending + packed for ending in (".fits", ".fit", ".fts") for packed in ("", ".gz", ".bz2")),
    )

    def recognises(self, start: bytes) -> bool:
        return start.startswith((b"SIMPLE", b"\x1f\x8b", b"BZh"))

    def images(self, path: Path) -> list[StoredImage]:
        return image_hdus(path)

    def pixels(self, path: Path, image: StoredImage, window: Window) -> Array:
        """After BSCALE and BZERO. Each read has its own handle, so threads share none."""
        if image.start is not None and (kind := PLAIN_TYPES.get(int(image.header.number("BITPIX") or 0))):
            with suppress(OSError, ValueError):
                return _mapped(path, image, kind, window)
        import fitsio

        name, index = str(path.absolute()), (slice(0, 1),) * (len(image.axes) - 2) + window
        whole = tuple(part.stop - part.start for part in window) == image.shape
        if not _CFITSIO_SYNTAX.search(name) and path.is_file():
            with suppress(OSError, ValueError, LookupError, RuntimeError), fitsio.FITS(name) as file:
                values: Array = file[image.index].read() if whole else file[image.index][index]
                return values.reshape(values.shape[-2:])
        return _by_astropy(path, image.index, index)


def _mapped(path: Path, image: StoredImage, kind: str, window: Window) -> Array:
    """Uncompressed pixels, through a memory map. Raises `ValueError` if the file has been cut short."""
    stored = np.memmap(path, kind, mode="r", offset=image.start or 0, shape=image.shape)
    values = np.array(stored[window], stored.dtype.newbyteorder("="))
    scale, zero = image.header.number("BSCALE") or 1.0, image.header.number("BZERO") or 0.0
    if (scale, zero) == (1, 0):
        return values
    exact = np.float32 if values.itemsize == 2 and scale == 1 else float
    return np.asarray(values.astype(exact) * scale + zero)


def _by_astropy(path: Path, hdu: int, index: tuple[slice, ...]) -> Array:
    """Slower to import, but it takes any file name and forgives more in a header."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            fits.open(stream, memmap=False) as file,
        ):
            values = np.array(file[hdu].section[index])
            return values.reshape(values.shape[-2:])
    except Exception as error:  # the decompressors' errors share no base class
        raise Unusable(f"the pixels of {path.name} cannot be read ({error}); copy it again") from None

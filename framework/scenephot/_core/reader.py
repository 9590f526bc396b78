"""The interface of reader plugins, each of which knows one file format."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from scenephot._conventions.header import Header
from scenephot._core.component import Component
from scenephot._core.errors import Unusable
from scenephot._core.limits import MAX_FRAME_PIXELS
from scenephot._core.numerics import Array


@dataclass(frozen=True)
class Alert:
    """A survey's detection, about which a stamp was cut.

    Attributes
    ----------
    name : str
        The survey's name for the object.
    ra, dec : float
        Of the detection, in degrees.
    exposure : str
        Names what the stamp was cut from. Stamps of one object that share it count once.
    template : bool
        True for a stamp of the survey's template, which shows the host alone.
    flux, flux_error : float
        The survey's own measurement on its difference image, in the unit of the pixels.
    """

    name: str
    ra: float
    dec: float
    exposure: str
    template: bool = False
    flux: float = math.nan
    flux_error: float = math.nan


@dataclass(frozen=True)
class StoredImage:
    """One array of a file, described as a FITS HDU would be.

    Attributes
    ----------
    index : int
        Its number in the file, counted from 0.
    axes : tuple of int
        The lengths of its axes: (..., rows, columns).
    header : Header
        The time, band, WCS and so on, under their FITS keywords, for an `Instrument` to read. EXTNAME says
        what the array holds: SCI for a frame, and then VAR, ERR, WEIGHT, MASK or PSFIMAGE for what goes with
        that frame.
    start : int or None
        For the reader's own use, such as the byte at which to find the pixels.
    alert : Alert or None
        For a stamp from an alert packet. The arrays that go with the stamp have the same one.
    compressed : bool
        True if the pixels are slow to read. A run then asks for them once, whole, and keeps a plain copy.
    """

    index: int
    axes: tuple[int, ...]
    header: Header
    start: int | None = None
    alert: Alert | None = None
    compressed: bool = False

    @property
    def name(self) -> str:
        """Its EXTNAME, in upper case; empty if it has none."""
        return (self.header.get("EXTNAME") or "").upper()

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return self.axes[-2], self.axes[-1]


class Reader(Component):
    """Finds the images in the files of one format. A config never names it: a file's content chooses it."""

    kind: ClassVar[str] = "reader"
    endings: ClassVar[tuple[str, ...]] = ()
    """In lower case, such as ".avro". Where the config names a folder, the files that end so are read."""
    max_pixels: ClassVar[int] = MAX_FRAME_PIXELS
    """In the largest image that `check_size` lets pass."""

    @abstractmethod
    def recognises(self, start: bytes) -> bool:
        """Whether a file is in this format. `start` is its first 4,096 bytes, or all of a shorter file."""

    @abstractmethod
    def images(self, path: Path) -> list[StoredImage]:
        """Every image in a file, each frame before the arrays that go with it. Read as few pixels as you can.

        Raises
        ------
        Unusable
            To set the file aside, with the reason.
        """

    @abstractmethod
    def pixels(self, path: Path, image: StoredImage, window: tuple[slice, slice]) -> Array:
        """Read a part of an image.

        Parameters
        ----------
        path : Path
        image : StoredImage
            One of those that `images` gave for this file, perhaps in another process.
        window : (slice, slice)
            The rows and columns. They lie inside the image and hold at least one pixel.

        Returns
        -------
        (rows, columns)
            A new array, with NaN where there are no data.
        """

    @classmethod
    def check_size(cls, axes: tuple[int, ...]) -> None:
        """Raise `Unusable` for an image too large to hold. Call it before unpacking one with these `axes`."""
        if math.prod(axes) > cls.max_pixels:
            size = " × ".join(map(str, axes[::-1]))
            raise Unusable(f"an image of {size} pixels is over the limit of {cls.max_pixels:,}; crop it")

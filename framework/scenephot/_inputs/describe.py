"""What a frame's header says, read without touching its pixels."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from scenephot._errors import Unusable
from scenephot._inputs.hdus import ImageHDU, image_hdus
from scenephot._inputs.header import Header
from scenephot._inputs.images import ImageEntry
from scenephot._inputs.instrument import Instrument
from scenephot._inputs.layers import WEIGHT_ROLES, ImageFile, Layer, Sidecar
from scenephot._inputs.plate import Plate
from scenephot._inputs.wcs import read_plate
from scenephot._plugins.component import blamed

if TYPE_CHECKING:
    from scenephot._config.models import Config

InstrumentChooser = Callable[[Header], Instrument]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class FrameInfo:
    """One science image, and all that is needed to read it."""

    path: Path
    hdu: int
    label: str  # the path, with [hdu] if the file has several science images
    shape: tuple[int, int]  # rows, columns
    instrument: str
    mjd: float  # mid-exposure, UTC
    exptime: float  # seconds; 0 if unknown
    band: str
    sncosmo_band: str | None
    gain: float | None  # electrons per unit of the pixels
    saturation: float | None
    site: tuple[float, float] | None  # longitude east and latitude, degrees
    plate: Plate | None
    sources: dict[str, str]  # for each field above that was read, the keywords that gave it
    notes: tuple[str, ...]  # what was assumed
    reader: Instrument
    image: Layer
    weight: Layer | None
    mask: Layer | None

    def fingerprint(self) -> str:
        """Changes with the files, and with anything else that changes the pixels, gain or saturation."""
        parts: list[object] = [self.gain, self.saturation, self.reader.name, self.reader.version, self.reader]
        for layer in filter(None, (self.image, self.weight, self.mask)):
            try:
                status = layer.path.stat()
            except OSError as error:
                raise Unusable(f"{layer.path} cannot be read: {error.strerror}") from None
            parts += [layer.path.absolute(), layer.hdu, layer.role, status.st_size, status.st_mtime_ns]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def describe_file(entry: ImageEntry, config: "Config") -> list[FrameInfo]:
    """A FrameInfo for each science image of the entry's file. Raises `Unusable` with the reason."""
    from scenephot._config.toolkit import toolkit

    return describe_with(entry, toolkit(config).instrument_for)


def describe_with(entry: ImageEntry, choose: InstrumentChooser) -> list[FrameInfo]:
    """`describe_file`, given what picks the instrument from the header of the file's first image."""
    images = image_hdus(entry.path)
    instrument = choose(images[0].header)
    with blamed(instrument):
        file = ImageFile(entry.path, images, instrument)
        weights = Sidecar(entry.weight, WEIGHT_ROLES, file) if entry.weight else None
        masks = Sidecar(entry.mask, ("mask",), file) if entry.mask else None
        frames = []
        for image in file.select(entry.hdu):
            weight = weights.companion(image) if weights else file.companion(image, WEIGHT_ROLES)
            mask = masks.companion(image) if masks else file.companion(image, ("mask",))
            frames.append(_describe(entry, file, image, weight, mask))
        return frames


def _describe(
    entry: ImageEntry, file: ImageFile, image: ImageHDU, weight: Layer | None, mask: Layer | None
) -> FrameInfo:
    header, instrument = image.header, file.instrument
    if (planes := math.prod(image.axes[:-2])) > 1:
        raise Unusable(f"HDU {image.index} is a cube of {planes} planes; save each as an image of its own")
    sources: dict[str, str] = {}

    def read(
        quantity: str,
        getter: Callable[[Header], _Value | None],
        given: _Value | None = None,
        absent: str = "",
    ) -> _Value | None:
        value, keywords = header.trace(getter) if given is None else (given, ("image table",))
        if value is not None:
            sources[quantity] = ", ".join(keywords) or f"{instrument.name} plugin"
        elif absent:
            header.note(absent)
        return value

    def plate(header: Header) -> Plate | None:
        return read_plate(header, image.shape) if instrument.wcs_is_valid(header) else None

    mjd = read("mjd", instrument.time, entry.mjd)
    if mjd is None:
        raise Unusable(
            f"its header has no time in {', '.join(instrument.time_keywords)}; name the keyword with "
            f"`instrument: {{name: {instrument.name}, time_keywords: ...}}`, or give `mjd` in an image table"
        )
    no_exposure = "No exposure time in the header: its time is taken as mid-exposure."
    exptime = read("exptime", instrument.exposure, absent=no_exposure if entry.mjd is None else "")
    band = read("band", instrument.band, entry.band, "No filter in the header: the band is 'unknown'.")
    gain = read("gain", instrument.gain, entry.gain)
    saturation = read("saturation", instrument.saturation, entry.saturation)
    several = len(file.science) > 1 or image not in file.science
    return FrameInfo(
        path=entry.path,
        hdu=image.index,
        label=f"{entry.path}[{image.index}]" if several else str(entry.path),
        shape=image.shape,
        instrument=instrument.name,
        mjd=mjd,
        exptime=exptime or 0.0,
        band=band or "unknown",
        sncosmo_band=instrument.sncosmo_band(header, band) if band else None,
        gain=gain,
        saturation=saturation,
        site=read("site", instrument.site),
        plate=read("plate", plate, absent="The header has no WCS, or a failed one."),
        sources=sources,
        notes=tuple(header.notes),
        reader=instrument,
        image=Layer.of(entry.path, image, "science"),
        weight=weight,
        mask=mask,
    )

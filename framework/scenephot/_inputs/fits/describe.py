"""What a frame's header says, and what its map of errors adds to that."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

from scenephot._conventions.bands import read_band_name
from scenephot._conventions.header import CARD, Header
from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.instrument import Instrument
from scenephot._core.numerics import MJD_OF_2000
from scenephot._core.reader import Reader, StoredImage
from scenephot._inputs.fits.head_files import read_head
from scenephot._inputs.fits.layers import WEIGHT_ROLES, ImageFile, Sidecar
from scenephot._inputs.fits.pixels import read_stated_noise
from scenephot._inputs.fits.wcs import read_plate
from scenephot._inputs.frame_info import IMAGE_TABLE, NO_WCS, Chip, FrameInfo, Layer
from scenephot._inputs.grid import Grid
from scenephot._inputs.plate import Plate
from scenephot._inputs.readers import load_readers, open_images
from scenephot._inputs.tables.images import ImageEntry

AREA_SPACING = 64  # pixels; a pixel's area changes by a few per cent over a thousand of them
RESAMPLED = (
    "The frame was resampled, so its pixels' noise is correlated. The errors allow for that, but the single "
    "exposures would give a better result."
)
InstrumentChooser = Callable[[Header], Instrument]
_Value = TypeVar("_Value")


def describe_file(
    entry: ImageEntry, choose: InstrumentChooser, readers: Sequence[Reader] | None = None
) -> list[FrameInfo]:
    """A FrameInfo for each science image of the entry's file. Raises `Unusable` with the reason.

    `choose` picks the instrument from the header of the file's first image, or of each alert's.
    By default, the `readers` are the installed ones.
    """
    readers = readers or load_readers()
    reader, images = open_images(entry.path, readers)
    frames: list[FrameInfo] = []
    for alert, group in groupby(images, lambda image: image.alert):
        own = list(group)
        if alert and entry.hdu not in (None, own[0].index):
            continue
        instrument = choose(own[0].header)
        with blamed(instrument):
            its_entry = replace(entry, template=True, mjd=None) if alert and alert.template else entry
            frames += _frames_of(its_entry, ImageFile(entry.path, own, instrument, reader), readers)
    if not frames:
        raise Unusable(f"it has no stamp numbered {entry.hdu}")
    return frames


def _frames_of(entry: ImageEntry, file: ImageFile, readers: Sequence[Reader]) -> Iterator[FrameInfo]:
    weights = Sidecar(entry.weight, WEIGHT_ROLES, file, readers) if entry.weight else None
    masks = Sidecar(entry.mask, ("mask",), file, readers) if entry.mask else None
    for image in file.select(entry.hdu):
        weight = weights.companion(image) if weights else file.companion(image, WEIGHT_ROLES)
        mask = masks.companion(image) if masks else file.companion(image, ("mask",))
        info = _describe(entry, file, image, weight=weight, mask=mask)
        yield _with_stated_noise(info, file.companion(image, ("poisson",)))


def _describe(
    entry: ImageEntry, file: ImageFile, image: StoredImage, weight: Layer | None, mask: Layer | None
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
        value, keywords = header.trace(getter) if given is None else (given, (IMAGE_TABLE,))
        if value is not None:
            sources[quantity] = ", ".join(keywords) or f"{instrument.name} plugin"
        elif absent:
            header.note(absent)
        return value

    def plate(header: Header) -> Plate | None:
        return (
            read_plate(header, image.shape, (entry.path, image.index))
            if instrument.wcs_is_valid(header)
            else None
        )

    if pattern := header.get("BAYERPAT"):
        header.warn(
            f"BAYERPAT = {pattern} marks a Bayer mosaic, whose pixels see different colours. "
            "If the mosaic is still there, split the frame into one image per colour first."
        )

    if header.is_resampled and not entry.template:
        header.note(RESAMPLED)

    mjd = read("mjd", instrument.time, entry.mjd)
    if mjd is None and not entry.template:
        raise Unusable(
            f"its header has no time in {', '.join(instrument.time_keywords)}; name the keyword with "
            f"`instrument: {{name: {instrument.name}, time_keywords: ...}}`, or give `mjd` in an image table"
        )
    no_exposure = "No exposure time in the header: its time is taken as mid-exposure."
    needs_exposure = entry.mjd is None and not (entry.template or image.alert)
    exptime = read("exptime", instrument.exposure, absent=no_exposure if needs_exposure else "")
    band = read("band", instrument.band, entry.band, "No filter in the header: the band is 'unknown'.")
    gain = read("gain", instrument.gain, entry.gain)
    saturation = read("saturation", instrument.saturation, entry.saturation)
    camera = read("camera", instrument.camera_name, entry.camera)
    zero_point = read("zero_point", instrument.header_zero_point, entry.zero_point)
    chip = read("chip", instrument.chip_name) or _extension_name(file, image)
    place = instrument.chip_place(header)
    wcs = _plate_from_head(file, image)
    if wcs:
        sources["plate"] = "its .head file"
    wcs = wcs or read("plate", plate, absent=NO_WCS)
    area = _pixel_areas(file, image, wcs)
    if area:
        sources["area"] = f"HDU {area.hdu}" if isinstance(area, Layer) else "the WCS"
    time_keywords = [] if mjd is None or entry.mjd is not None else sources["mjd"].split(", ")
    if time_keywords:
        time_keywords.sort(key=lambda keyword: keyword in instrument.exposure_keywords)
        sources["mjd"] = ", ".join(time_keywords)
    written = [header.get(key) or "" for key in time_keywords if key not in instrument.exposure_keywords]
    several = len(file.science) > 1 or image not in file.science or image.alert
    return FrameInfo(
        path=entry.path,
        hdu=image.index,
        label=f"{entry.path}[{image.index}]" if several else str(entry.path),
        shape=image.shape,
        instrument=instrument.name,
        mjd=MJD_OF_2000 if mjd is None else mjd,
        exptime=exptime or 0.0,
        band=band or "unknown",
        sncosmo_band=instrument.sncosmo_band(header, band) if band else None,
        gain=gain,
        saturation=saturation,
        site=read("site", instrument.site),
        plate=wcs,
        sources=sources,
        notes=tuple(header.notes),
        reader=instrument,
        image=file.layer(image, "science"),
        weight=weight,
        mask=mask,
        area=area,
        band_group=read_band_name(band or "unknown").group,
        camera=" ".join((camera or ("template" if entry.template else "unknown")).split()),
        detector=None if chip or sources.get("camera", "").endswith("plugin") else header.get("DETECTOR"),
        chip=Chip(
            name=chip,
            flat_period=read("flat_period", instrument.flat_period, entry.flat_period) or "",
            place=None if place is None else place.reshape(3, 2),
        ),
        template=entry.template,
        time_known=mjd is not None,
        zero_point=zero_point,
        conflicts=tuple(header.conflicts),
        psf=file.companion(image, ("psf",)),
        seeing=instrument.seeing(header),
        alert=image.alert,
        time_as_written=(time_keywords[0], *written) if any(written) else (),
    )


def _extension_name(file: ImageFile, image: StoredImage) -> str:
    """What tells a chip from the others in its file; empty if there are none."""
    if len(file.science) < 2 or image not in file.science:
        return ""
    names = [one.header.get("EXTNAME") or "" for one in file.science]
    index = file.science.index(image)
    return names[index] if all(names) and len(set(names)) == len(names) else str(index + 1)


def _pixel_areas(file: ImageFile, image: StoredImage, plate: Plate | None) -> Layer | Grid | None:
    """Each pixel's area over the nominal one, for a frame that needs it. Resampling has made them equal."""
    nominal = None if image.header.is_resampled else file.instrument.nominal_pixel_area(image.header)
    if not nominal:
        return None
    if stored := file.companion(image, ("area",)):
        return stored
    if not plate:
        image.header.warn("With neither a WCS nor an AREA HDU, all pixels are taken to have the same area.")
        return None
    return Grid.of(lambda points: plate.pixel_area(points) / nominal, image.shape, AREA_SPACING)


def _with_stated_noise(info: FrameInfo, poisson: Layer | None) -> FrameInfo:
    """Where the header has no gain, the variance gives it: best the part that is shot noise alone."""
    noise = read_stated_noise(info, info.weight)
    layer, shot_noise = (poisson, read_stated_noise(info, poisson)) if poisson else (info.weight, noise)
    if info.gain is None and layer and shot_noise:
        info = replace(info, gain=shot_noise.gain, sources=info.sources | {"gain": f"HDU {layer.hdu}"})
    return replace(info, noise=noise)


def _plate_from_head(file: ImageFile, image: StoredImage) -> Plate | None:
    """The WCS in a .head file beside the image, if there is one."""
    try:
        heads = read_head(file.path, len(file.science)) if image in file.science else None
    except Unusable as reason:
        image.header.warn(f"Its .head file is ignored, since {reason}.")
        return None
    if heads is None:
        return None
    head = heads[file.science.index(image)]
    if "CTYPE1" not in head:  # older versions of SCAMP leave the projection to the image's header
        kinds = [image.header.get("CTYPE1") or "RA---TAN", image.header.get("CTYPE2") or "DEC--TAN"]
        cards = (f"CTYPE{axis}  = '{kind[:5]}TAN'".ljust(CARD) for axis, kind in enumerate(kinds, 1))
        head = Header(head.cards + "".join(cards))
    if plate := read_plate(head, image.shape):
        image.header.note("The WCS is read from the .head file beside the image.")
    else:
        image.header.warn("Its .head file is ignored, since it holds no usable WCS.")
    return plate

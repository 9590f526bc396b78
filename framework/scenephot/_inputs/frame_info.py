"""What is known of a frame before its pixels are read."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scenephot._conventions.header import Header
from scenephot._core.errors import Unusable
from scenephot._core.instrument import Instrument
from scenephot._core.numerics import Array
from scenephot._core.reader import Alert, Reader
from scenephot._inputs.grid import Grid
from scenephot._inputs.plate import Plate
from scenephot._inputs.stated_noise import StatedNoise

IMAGE_TABLE = "image table"  # the source of a value that the user gave in place of the header's
SAME_MOMENT_DECIMALS = 5  # of a day, which is about a second
NO_WCS = "The header has no WCS, or a failed one."


@dataclass(frozen=True)
class Layer:
    """Where one array is stored, and what it holds."""

    path: Path
    hdu: int
    role: str
    axes: tuple[int, ...]
    cards: str = field(repr=False)  # as text, which is a fraction of a Header's size
    start: int | None  # as in `StoredImage`
    format: Reader
    compressed: bool = False
    copy: Path | None = None  # where a run keeps the array once it is unpacked

    @property
    def header(self) -> Header:
        return Header(self.cards, self.path.name)


@dataclass(frozen=True, eq=False)
class Chip:
    """Which part of its camera a frame is. A camera with one CCD is a mosaic of one chip.

    Attributes
    ----------
    name : str
        Empty if the header does not name it.
    flat_period : str
        A name that the frames with one flat field share; empty if none is given.
    place : (3, 2) or None
        The affine map from the frame's pixels to the focal plane; None if it is unknown. Once the frames
        have been through `with_focal_planes`, the plane's longer side runs from −1 to 1.
    names, flat_periods : tuple of str
        All that the camera has in the frame's band, in order.
    """

    name: str = ""
    flat_period: str = ""
    place: Array | None = None
    names: tuple[str, ...] = ("",)
    flat_periods: tuple[str, ...] = ("",)


@dataclass(frozen=True)
class FrameInfo:
    """One science image, and all that is needed to read it.

    Attributes
    ----------
    path, hdu
        The file, and the image's HDU counted from 0.
    label : str
        The path, with [hdu] if the file has several science images.
    shape : (rows, columns)
    instrument, reader
        The name of the instrument plugin that reads the file, and the plugin itself.
    mjd : float
        Mid-exposure, in UTC.
    exptime : float
        Seconds; 0 if unknown.
    band, sncosmo_band : str
        The band as the instrument names it, and its name in sncosmo if that is known.
    gain, saturation : float or None
        Electrons per unit of the pixels, and the level from which they are not linear.
    site : (longitude east, latitude) or None
        Degrees.
    plate : Plate or None
        The header's WCS.
    sources : dict
        For each quantity that was read, the keywords that gave it.
    notes : tuple of str
        What was assumed.
    image, weight, mask : Layer
        Where the arrays are; the last two may be None.
    area : Layer, Grid or None
        For a frame flat-fielded to even surface brightness, each pixel's area over the nominal one.
    noise : StatedNoise or None
        Present if `weight` holds the sources' shot noise.
    band_group : str
        The band that all spellings of this filter share, such as r for `SDSS-R`. By default, `band`.
    camera : str
        Frames with one name share a telescope, a detector or mosaic, and a pixel scale.
    detector : str or None
        The header's name for the detector; None for one chip of a mosaic.
    template : bool
        Whether the frame shows the host alone, whatever its date.
    time_known : bool
        False for a template with no usable time. Its `mjd` is then the median of the other frames'.
    zero_point : float or None
        The header's magnitude for a source whose pixels sum to 1.
    conflicts : tuple of str
        Those of the notes that may make a result wrong. They become warnings of the run.
    time_as_written : tuple of str
        The keyword that gave the time, then the text of each card used; empty if the header did not give it.
    on_sky : bool
        False in a run that has no WCS and no catalog, where any `plate` only stands in for one.
    psf : Layer or None
        An image of the PSF, if the file has one.
    seeing : float or None
        The header's FWHM, in arcseconds.
    alert : Alert or None
        For a stamp from an alert packet.
    chip : Chip
    """

    path: Path
    hdu: int
    label: str
    shape: tuple[int, int]
    instrument: str
    mjd: float
    exptime: float
    band: str
    sncosmo_band: str | None
    gain: float | None
    saturation: float | None
    site: tuple[float, float] | None
    plate: Plate | None
    sources: dict[str, str]
    notes: tuple[str, ...]
    reader: Instrument
    image: Layer
    weight: Layer | None
    mask: Layer | None
    area: Layer | Grid | None = None
    noise: StatedNoise | None = None
    band_group: str = ""
    camera: str = "unknown"
    detector: str | None = None
    template: bool = False
    time_known: bool = True
    zero_point: float | None = None
    conflicts: tuple[str, ...] = ()
    time_as_written: tuple[str, ...] = ()
    on_sky: bool = True
    psf: Layer | None = None
    seeing: float | None = None
    alert: Alert | None = None
    chip: Chip = field(default=Chip(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "band_group", self.band_group or self.band)

    @property
    def exposure_key(self) -> tuple[object, ...]:
        """What the chips of one exposure share, whether they come in one file or in a file each."""
        timed = self.chip.name and self.time_known
        return (self.camera, self.band, round(self.mjd, SAME_MOMENT_DECIMALS)) if timed else (self.label,)

    def holds(self, ra: float, dec: float) -> bool:
        """Whether the header's WCS puts this position, in degrees, on the frame."""
        if not self.plate:
            return False
        from_corner = self.plate.to_pixel(np.array([[ra, dec]]))[0] + 0.5
        return bool(((from_corner >= 0) & (from_corner <= self.shape[::-1])).all())

    def fingerprint(self) -> str:
        """Changes with the files, and with anything else that changes the pixels, gain or saturation."""
        parts: list[object] = [self.gain, self.saturation, self.reader.name, self.reader.version, self.reader]
        parts += [self.seeing, self.image.format.version]
        if isinstance(self.area, Grid):
            parts.append(float(self.area.values.sum()))
        for layer in filter(None, (self.image, self.weight, self.mask)):
            try:
                status = layer.path.stat()
            except OSError as error:
                raise Unusable(f"{layer.path} cannot be read: {error.strerror}") from None
            parts += [layer.path.absolute(), layer.hdu, layer.role, status.st_size, status.st_mtime_ns]
        return repr(parts)

"""A source to measure."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

import numpy as np

from scenephot._core.numerics import Array

MAX_STEM_BYTES = 120  # leaves room for a suffix within the 143 bytes of the strictest file systems
MEASURED: Final = "measured"


@dataclass(frozen=True)
class ColorCurve:
    """A colour in magnitudes at increasing times. It is linear between them, and constant past the ends."""

    mjd: tuple[float, ...]
    color: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Spectra:
    """A source's spectra at increasing times. Each is its rising wavelengths in Å, and its f_λ."""

    mjd: tuple[float, ...]
    spectra: tuple[tuple[Array, Array], ...]


@dataclass(frozen=True)
class PixelPosition:
    """A place on one frame, in pixels counted from 0."""

    frame: Path
    x: float
    y: float


@dataclass(frozen=True)
class HostMagnitude:
    """The host's unresolved light under a source, as measured elsewhere."""

    band: str  # as the frames' groups name it, once the inputs are read
    mag: float
    error: float


@dataclass(frozen=True)
class Target:
    """A point source whose flux is free inside its window, and 0 outside.

    Attributes
    ----------
    name : str
    ra, dec : float
        Degrees.
    mjd_start, mjd_end : float or None
        The window, in which the source may shine. None leaves that side open.
    position : "fit" or "fixed"
    host : "fit" or "none"
        Whether constant light under the source is modelled.
    redshift : float or None
        Heliocentric; only passed on to the exports.
    file_stem : str
        Names the target's output files. By default it is the name, made safe.
    color : float, ColorCurve, Spectra, "measured" or None
        Magnitudes, in the calibration's colour. "measured" asks for it to be taken from the target's
        own light curve. None is the default, which stands for 0.
    mwebv : float or None
        The Milky Way's E(B−V) in magnitudes; only passed on to the exports.
    pixel : PixelPosition or None
        Where it was given, if the run knows nothing of the sky. `ra` and `dec` then only stand in.
    host_mag : tuple of HostMagnitude
    """

    name: str
    ra: float
    dec: float
    mjd_start: float | None = None
    mjd_end: float | None = None
    position: Literal["fit", "fixed"] = "fit"
    host: Literal["fit", "none"] = "fit"
    redshift: float | None = None
    file_stem: str = ""
    color: float | ColorCurve | Spectra | Literal["measured"] | None = None
    mwebv: float | None = None
    pixel: PixelPosition | None = None
    host_mag: tuple[HostMagnitude, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "file_stem", self.file_stem or safe_file_name(self.name))

    @property
    def color_is_stated(self) -> bool:
        """Whether the user gave the colour as a number or a table."""
        return isinstance(self.color, int | float | ColorCurve)

    def host_mag_in(self, band: str) -> HostMagnitude | None:
        return next((one for one in self.host_mag if one.band == band), None)

    def color_at(self, mjd: Array) -> Array:
        """The colour in magnitudes at each time; 0 unless it is stated."""
        if isinstance(self.color, ColorCurve):
            return np.asarray(np.interp(mjd, self.color.mjd, self.color.color))
        return np.full(np.shape(mjd), self.color if self.color_is_stated else 0.0, float)

    def is_on(self, mjd: Array, template: Array | bool = False) -> Array:
        """Which frames may show the source: those inside the window, ends included, that are no template."""
        start = -np.inf if self.mjd_start is None else self.mjd_start
        end = np.inf if self.mjd_end is None else self.mjd_end
        return np.asarray((np.asarray(mjd) >= start) & (np.asarray(mjd) <= end) & np.logical_not(template))


def safe_file_name(name: str) -> str:
    """A file name that stays in its folder, and that shells and every common file system accept."""
    stem = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name))
    stem = re.sub(r"^[.-]+|\.+$", "_", stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore"))
    return f"_{stem}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|$", stem) else stem

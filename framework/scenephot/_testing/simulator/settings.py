"""What to simulate, and the telescopes that see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from scenephot._core.errors import InputError
from scenephot._core.numerics import FWHM_PER_SIGMA, Array

ZERO_POINT = 30.0  # of every true flux, AB
GAIN, READ_NOISE, SATURATION, EXPOSURE = 1.6, 4.0, 60000.0, 300.0  # e-/count, e-, counts, s
LONGITUDE, LATITUDE = -155.47, 19.83  # degrees east and north
SEASON = (60320.0, 60400.0)  # MJD; targets are dark outside it
EPOCH = 60360.0  # MJD of the stars' positions
PEAK = 60345.0  # MJD
COLOR_SHARE = {"g": 0.65, "r": 0.0, "i": -0.35}  # (band - r) / (g - i)
APERTURE_SIGMAS = 7.5  # the radius of the paper's calibration aperture


@dataclass(frozen=True)
class Camera:
    """One telescope of a campaign. Its frames cover the same sky as the others', whatever its pixels.

    Attributes
    ----------
    name : str
        Written in TELESCOP and INSTRUME.
    pixel_scale : float
        Arcseconds.
    fwhm : (float, float)
        The range of its seeing, in its own pixels.
    depth : float
        Magnitudes by which it collects more light than the usual camera, from sources and sky alike.
    filters : mapping
        How its headers spell a band, as in {"r": "SDSS-R"}.
    color_term : float
        Its passband's magnitude minus the catalog's, per magnitude of colour.
    angle : float
        Degrees by which it is turned on the sky.
    nights_on, nights_off : int or None
        By default, the simulation's. Cameras with equal numbers observe on the same nights.
    """

    name: str = ""
    pixel_scale: float = 0.2
    fwhm: tuple[float, float] = (3.0, 5.0)
    depth: float = 0.0
    filters: Mapping[str, str] = field(default_factory=dict)
    color_term: float = 0.0
    angle: float = 0.0
    nights_on: int | None = None
    nights_off: int | None = None


@dataclass(frozen=True)
class Mosaic:
    """A square of chips, each `Simulation.size` pixels across. An exposure is one file of extensions.

    Attributes
    ----------
    across : int
        Chips along each side. One chip gives a lone CCD with an illumination error.
    gap : int
        Pixels between neighbours.
    response, color_term, psf_size : float
        How the chips differ, rms: in magnitudes, in magnitudes per magnitude of colour, and in relative FWHM.
    vignetting : float
        Magnitudes by which a source is fainter at the middle of an edge than on the axis. It grows as the
        radius squared. The sky does not show it, as after a flat field that holds scattered light.
    gradient : (float, float)
        Magnitudes by which a source is fainter at the edges toward +x and +y than on the axis.
    """

    across: int = 2
    gap: int = 10
    response: float = 0.02
    color_term: float = 0.005
    psf_size: float = 0.04
    vignetting: float = 0.015
    gradient: tuple[float, float] = (0.005, 0.0)

    def illumination(self, points: Array) -> Array:
        """Magnitudes lost at points (n, 2) of the focal plane, whose edges are at -1 and 1."""
        return np.asarray(self.vignetting * np.sum(points**2, axis=-1) + points @ self.gradient)


@dataclass(frozen=True)
class Simulation:
    """The defaults are the demo. Lengths are in pixels, magnitudes in r, and colours are g - i."""

    seed: int = 1
    size: int = 400  # of a square frame
    centre: tuple[float, float] = (150.1, 2.2)  # RA, Dec in degrees
    pixel_scale: float = 0.2  # arcseconds
    bands: tuple[str, ...] = ("g", "r")  # among g, r and i
    nights_on: int = 8
    nights_off: int = 4  # half of them a year before the season, half a year after
    per_night: int = 2  # exposures in each band
    fwhm: tuple[float, float] = (3.0, 5.0)  # before pixel integration
    dither: float = 8.0  # largest, along each axis
    rotation: float = 0.3  # degrees rms between nights
    flips: bool = False  # every other night is turned by 180°
    wcs_error: float = 0.5  # rms

    stars: int = 50
    star_magnitudes: tuple[float, float] = (17.3, 21.0)
    moving_stars: int = 2  # by 0.3 to 0.6 pixels a year
    variable_stars: int = 1  # by 10 to 20%
    catalog_error: float = 0.002  # magnitudes
    galaxies: int = 25

    targets: int = 1
    peak_magnitude: float = 20.5
    target_flux: Callable[[str, float], float] | None = None  # (band, MJD) to flux on ZERO_POINT
    host_magnitude: float | None = 19.0  # None for no host

    size_color: float = 0.0  # relative PSF size per magnitude of colour
    brighter_fatter: float = 0.0  # relative growth of the PSF of a star whose peak reaches saturation
    refraction: float = 0.0  # shift towards the zenith, per magnitude of colour and unit of tan z
    astrometric_floor: float = 0.0  # rms shift along each axis, of each star on each frame
    flux_floor: float = 0.0  # relative rms, of each star and target on each frame
    row_shift: Callable[[Array], Array] | None = None  # CCD rows to shifts in y
    sky_residual: float = 0.0  # flux per pixel, on ZERO_POINT, under each star; the catalog counts it
    cosmic_rays: int = 0  # per frame
    trail: float = 0.0  # peak counts of a trail that passes the first target, on one "on" frame

    cameras: tuple[Camera, ...] = ()  # in place of the one that `pixel_scale` and `fwhm` describe
    template: Camera | None = None  # it took one resampled stack per band, ten years before
    target_color: float = 0.0  # what colour terms, refraction and the PSF's size see of the targets
    host_color_gradient: float = 0.0  # a galaxy's bulge is this much redder, and its outer disc bluer
    blend: int = 1  # point sources on each host, each later and fainter than the last
    blend_separation: float = 1.3  # between neighbours, in units of the middle FWHM
    crowd: int = 0  # further stars, mostly faint, which are in no catalog and avoid only the targets
    psf_files: bool = False  # the PSF is constant over each frame, and the config reads it from psfs/
    mosaic: Mosaic | None = None

    def __post_init__(self) -> None:
        if not self.bands or not set(self.bands) <= set(COLOR_SHARE):
            raise InputError(f"simulated bands are among {', '.join(COLOR_SHARE)}, not {self.bands}")
        if self.mosaic and (self.cameras or self.template or self.psf_files):
            raise InputError("a simulated mosaic takes no other cameras, no template and no PSF files")

    @property
    def span(self) -> int:
        """Pixels across the whole focal plane."""
        if self.mosaic is None:
            return self.size
        return self.mosaic.across * (self.size + self.mosaic.gap) - self.mosaic.gap

    @property
    def aperture(self) -> float:
        """Radius within which the catalog counts `sky_residual`, for the middle seeing."""
        return APERTURE_SIGMAS * sum(self.fwhm) / 2 / FWHM_PER_SIGMA

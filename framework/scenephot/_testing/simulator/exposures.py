"""The observing log: when each frame is taken, where it points, and its seeing."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenephot._core.numerics import MJD_OF_2000, Array
from scenephot._testing.simulator.chips import Chip
from scenephot._testing.simulator.settings import (
    EPOCH,
    EXPOSURE,
    LATITUDE,
    LONGITUDE,
    SEASON,
    Camera,
    Simulation,
)

SIDEREAL_TIME_2000, SIDEREAL_RATE = 280.46061837, 360.98564736629  # at Greenwich: degrees, degrees a day
HOUR_ANGLES = (-50, 25)  # degrees, at which a night's exposures start
READOUT, LONGEST_VISIT = 60, 0.1  # seconds; days, so that the field stays up
ZERO_POINT, CLOUD, FLICKER = 31.4, 0.08, 0.02  # mag: of a clear frame, a night's mean loss, rms within it
SKY, SKY_JITTER = (600, 1500), 0.02  # counts per pixel; relative rms within a night
SEEING_JITTER, SCALE_JITTER = 0.05, 1e-4  # relative rms between frames
WARP, COMA = 0.05, 0.04  # rms, in pixels and in FWHM
PSF_SHAPE = [[0, 0.03, 0.03], [0.015, 0.01, 0.01], [0.015, 0.01, 0.01]]  # rms of `Exposure.shape`
SEASON_FILLED = 0.95  # so that no night lies on an end of the window
TEMPLATE_AGE = 3653  # days; whole years, so that the field is up at night


@dataclass(frozen=True)
class Exposure:
    name: str
    band: str
    mjd: float  # mid-exposure
    fwhm: float
    zero_point: float
    sky: float  # counts per pixel
    matrix: Array  # (2, 2) pixels per tangent-plane pixel
    origin: Array  # (2,) the pixel of the field's centre
    warp: Array  # (3, 2) pixels of shift at the edge, as x², xy and y²; the header does not know of it
    shape: Array  # (3, 3) the PSF's relative size and two shears, as 1, x and y
    coma: Array  # (2,) offset of the PSF's halo from its core, in FWHM
    zenith: Array  # (2,) tan z times the direction of the zenith, west and north
    on: bool
    trail: bool
    camera: Camera
    size: int  # pixels across
    template: bool = False
    chip: Chip = field(default_factory=Chip)

    def on_chip(self, chip: Chip) -> "Exposure":
        """The frame that one chip takes of this exposure."""
        return replace(
            self,
            chip=chip,
            origin=self.origin - chip.centre,
            fwhm=self.fwhm * chip.psf_size,
            zero_point=self.zero_point + chip.response,
            sky=self.sky * 10 ** (0.4 * chip.response),
            camera=replace(self.camera, color_term=self.camera.color_term + chip.color_term),
        )

    @property
    def axis(self) -> Array:
        """The pixel (2,) of the optical axis."""
        return np.subtract((self.size - 1) / 2, self.chip.centre)

    def to_pixels(self, points: Array, settings: Simulation) -> Array:
        pixels = self.origin + points @ self.matrix.T
        x, y = (2 * pixels / self.size - 1).T
        pixels = pixels + np.c_[x * x, x * y, y * y] @ self.warp
        if settings.row_shift:
            pixels[:, 1] += settings.row_shift(pixels[:, 1])
        return np.asarray(pixels)


def plan_exposures(settings: Simulation, rng: np.random.Generator) -> list[Exposure]:
    """Camera by camera, each in order of time, and then the templates."""
    exposures: list[Exposure] = []
    for camera in settings.cameras or [Camera(pixel_scale=settings.pixel_scale, fwhm=settings.fwhm)]:
        for number, night in enumerate(_nights(camera, settings)):
            flipped = settings.flips and number % 2 == 1
            exposures += _plan_night(camera, night, flipped, settings, rng)
    if settings.template:
        stacks = _plan_night(
            settings.template, EPOCH - TEMPLATE_AGE, False, replace(settings, per_night=1), rng
        )
        exposures += [replace(stack, template=True) for stack in stacks]
    middle_night = settings.nights_off // 2 + settings.nights_on // 2
    trailed = middle_night * len(settings.bands) * settings.per_night if settings.trail else None
    return [replace(one, name=f"sim{n:04d}.fits", trail=n == trailed) for n, one in enumerate(exposures)]


def _plan_night(
    camera: Camera, night: float, flipped: bool, settings: Simulation, rng: np.random.Generator
) -> list[Exposure]:
    bands, zoom = np.repeat(settings.bands, settings.per_night), settings.pixel_scale / camera.pixel_scale
    size, cadence = round(settings.size * zoom), min((EXPOSURE + READOUT) / 86400, LONGEST_VISIT / len(bands))
    midnight = night - LONGITUDE / 360
    start = midnight + (rng.uniform(*HOUR_ANGLES) - _hour_angle(midnight, settings)) / SIDEREAL_RATE
    angle = np.radians(camera.angle + rng.normal(0, settings.rotation) + 180 * flipped)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    seeing, sky, cloud = rng.uniform(*camera.fwhm), rng.uniform(*SKY), rng.exponential(CLOUD)
    varying = np.array([[1], [not settings.psf_files], [not settings.psf_files]])
    return [
        Exposure(
            name="",
            band=str(band),
            mjd=float(mjd),
            fwhm=float(np.clip(seeing * rng.normal(1, SEEING_JITTER), *camera.fwhm)),
            zero_point=ZERO_POINT + camera.depth - cloud + rng.normal(0, FLICKER),
            sky=sky * rng.normal(1, SKY_JITTER) * 10 ** (0.4 * camera.depth) / zoom**2,
            matrix=zoom * turn * rng.normal(1, SCALE_JITTER),
            origin=(size - 1) / 2 + rng.uniform(-1, 1, 2) * settings.dither * zoom,
            warp=rng.normal(0, WARP, (3, 2)),
            shape=rng.normal(0, PSF_SHAPE) * varying,
            coma=rng.normal(0, COMA, 2),
            zenith=_zenith(mjd, settings),
            on=bool(SEASON[0] <= mjd <= SEASON[1]),
            trail=False,
            camera=camera,
            size=size,
        )
        for band, mjd in zip(bands, start + cadence * np.arange(len(bands)), strict=True)
    ]


def _nights(camera: Camera, settings: Simulation) -> Array:
    """Half of those without the targets a year before the season, and half a year after."""
    on = settings.nights_on if camera.nights_on is None else camera.nights_on
    off = settings.nights_off if camera.nights_off is None else camera.nights_off
    before, after = _spread(off // 2, EPOCH - 365), _spread(off - off // 2, EPOCH + 365)
    return np.concatenate([before, _spread(on, EPOCH), after])


def _spread(count: int, middle: float) -> Array:
    """Whole MJDs over a season."""
    shares = (np.arange(count) + 0.5) / max(count, 1) - 0.5
    return np.floor(middle + SEASON_FILLED * (SEASON[1] - SEASON[0]) * shares)


def _hour_angle(mjd: float, settings: Simulation) -> float:
    """Degrees, from -180 to 180."""
    sidereal = SIDEREAL_TIME_2000 + SIDEREAL_RATE * (mjd - MJD_OF_2000) + LONGITUDE
    return (sidereal - settings.centre[0] + 180) % 360 - 180


def _zenith(mjd: float, settings: Simulation) -> Array:
    hour, dec, latitude = np.radians([_hour_angle(mjd, settings), settings.centre[1], LATITUDE])
    up = np.sin(latitude) * np.sin(dec) + np.cos(latitude) * np.cos(dec) * np.cos(hour)
    north = np.sin(latitude) * np.cos(dec) - np.cos(latitude) * np.sin(dec) * np.cos(hour)
    return np.asarray(np.array([-np.cos(latitude) * np.sin(hour), north]) / up)

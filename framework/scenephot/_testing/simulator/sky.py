"""The sources. Positions are on the tangent plane, in pixels west and north of the field's centre."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.errors import InputError
from scenephot._core.numerics import DAYS_PER_YEAR, Array
from scenephot._testing.simulator.gaussians import Gaussians, ellipses
from scenephot._testing.simulator.settings import COLOR_SHARE, EPOCH, PEAK, SEASON, ZERO_POINT, Simulation

GALAXY_SHARES, GALAXY_SIZES = np.array([0.15, 0.45, 0.4]), np.array([0.2, 0.6, 1.3])  # bulge to outer disc
GALAXY_COLOR, GALAXY_REDNESS = 1.2, np.array([1.0, 0.0, -1.0])  # each part's share of the colour gradient
GALAXY_MAGNITUDES, GALAXY_RADII, GALAXY_SHEAR = (20.5, 23.5), (0.5, 1.0), 0.3  # radii in the worst FWHM
HOST_OFFSET = 0.5  # rms from the target, in the worst FWHM
STAR_COLORS = (0.3, 2.6)
MOTIONS, AMPLITUDES, VARIABLE_DAYS = (0.3, 0.6), (0.1, 0.2), 3.1  # pixels a year; relative; per radian
RISE, FALL, FALL_PER_COLOR = 4.0, 26.0, 14.0  # days
BLEND_DELAY, BLEND_DIMMING = 9.0, 0.7  # days later, and the flux ratio, from one member to the next
CROWD_MAGNITUDES, CROWD_SLOPE = (18.5, 24.0), 0.3  # their number grows by this many dex a magnitude
# In units of the worst FWHM: the margin kept from the frame's edge, and the room kept around each.
TARGET_SPACE, STAR_SPACE, GALAXY_SPACE = (8, 5), (3, 2.5), (0, 1.5)
TRIES = 200  # per source, to find it a free place


@dataclass(frozen=True)
class Sky:
    stars: Array  # (stars, 2) at EPOCH
    magnitude: Array  # (stars,) in r
    color: Array
    motion: Array  # (stars, 2) pixels a year
    variability: Array
    targets: Array  # (targets, 2); the members of a blend follow each other
    static: Gaussians  # the parts of the galaxies and hosts, and the crowd; fluxes in r
    static_color: Array

    def star_magnitudes(self, band: str) -> Array:
        return self.magnitude + COLOR_SHARE[band] * self.color

    def star_fluxes(self, band: str, mjd: float) -> Array:
        phase = mjd / VARIABLE_DAYS + np.arange(len(self.stars))
        return np.asarray(to_flux(self.star_magnitudes(band)) * (1 + self.variability * np.sin(phase)))

    def star_positions(self, mjd: float) -> Array:
        return self.stars + self.motion * (mjd - EPOCH) / DAYS_PER_YEAR

    def static_fluxes(self, band: str) -> Array:
        return np.asarray(self.static.flux * 10 ** (-0.4 * COLOR_SHARE[band] * self.static_color))


def to_flux(magnitude: Array | float) -> Array:
    return np.asarray(10 ** (0.4 * (ZERO_POINT - magnitude)))


def target_fluxes(settings: Simulation, band: str, mjd: float) -> Array:
    """Of each row of `Sky.targets`, through the catalog's passband."""
    shining = SEASON[0] <= mjd <= SEASON[1]
    members = [
        BLEND_DIMMING**member * _light_curve(settings, band, mjd - BLEND_DELAY * member) if shining else 0.0
        for member in range(settings.blend)
    ]
    return np.tile(members, settings.targets)


def _light_curve(settings: Simulation, band: str, mjd: float) -> float:
    """By default an exponential rise and fall that peaks at PEAK, and falls faster in the blue."""
    if settings.target_flux:
        return float(settings.target_flux(band, mjd))
    fall, age = FALL - FALL_PER_COLOR * COLOR_SHARE[band], mjd - PEAK
    shape = np.exp(-age / fall) / (1 + RISE / fall * np.expm1(-age / RISE))
    return float(to_flux(settings.peak_magnitude) * shape)


def plan_sky(settings: Simulation, rng: np.random.Generator) -> Sky:
    seeing, count = settings.fwhm[1], settings.stars
    places, stars, centres = _place_sources(settings, rng)
    magnitudes = rng.uniform(*GALAXY_MAGNITUDES, len(centres))
    radii = rng.uniform(*GALAXY_RADII, len(centres)) * seeing
    # Evenly spread, so that even a small field has bright stars and a range of colours.
    magnitude = rng.permutation(np.linspace(*settings.star_magnitudes, count))
    color = rng.permutation(np.linspace(*STAR_COLORS, count))
    motion, variability = _motions_and_amplitudes(magnitude, settings, rng)
    if settings.host_magnitude is not None:
        centres = np.r_[centres, places + rng.normal(0, HOST_OFFSET * seeing, places.shape)]
        magnitudes = np.r_[magnitudes, np.full(len(places), settings.host_magnitude)]
        radii = np.r_[radii, np.full(len(places), seeing)]
    shapes = ellipses(radii, rng.uniform(-GALAXY_SHEAR, GALAXY_SHEAR, (len(radii), 2)))
    targets = _blended(places, settings, rng)
    crowd, crowd_flux, crowd_color = _crowd(targets, settings, rng)
    parts = (shapes[:, None] * GALAXY_SIZES[:, None, None] ** 2).reshape(-1, 2, 2)
    static = Gaussians(
        np.r_[np.outer(to_flux(magnitudes), GALAXY_SHARES).ravel(), crowd_flux],
        np.r_[np.repeat(centres, len(GALAXY_SHARES), axis=0), crowd],
        np.r_[parts, np.zeros((len(crowd), 2, 2))],
    )
    part_color = np.tile(GALAXY_COLOR + settings.host_color_gradient * GALAXY_REDNESS, len(centres))
    return Sky(stars, magnitude, color, motion, variability, targets, static, np.r_[part_color, crowd_color])


def _place_sources(settings: Simulation, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Of the targets, the stars and the galaxies, none of them too near another."""
    seeing = settings.fwhm[1]
    taken: list[tuple[float, ...]] = []  # position, and the room kept around it

    def place(number: int, half_width: float, margin: float, room: float) -> Array:
        reach, goal = max(half_width - margin, 0), len(taken) + number
        for _ in range(TRIES * number):
            point, others = rng.uniform(-reach, reach, 2), np.reshape(taken, (-1, 3))
            if np.all(np.hypot(*(others[:, :2] - point).T) > others[:, 2] + room):
                taken.append((*point, room))
            if len(taken) == goal:
                break
        if len(taken) < goal:
            raise InputError(f"so many sources do not fit in {settings.span} pixels: raise size")
        return np.reshape(taken, (-1, 3))[goal - number :, :2]

    # A survey's sources fill all the sky that it sees. Other fields keep theirs on every frame.
    if settings.mosaic:
        of_targets, of_field = settings.span / 2, settings.span / 2 + settings.dither
    else:
        of_targets = of_field = settings.size / 2 - settings.dither
    margin, room = seeing * np.array(TARGET_SPACE)
    targets = place(
        settings.targets, of_targets, settings.size / 3 if settings.targets == 1 else margin, room
    )
    stars = place(settings.stars, of_field, *seeing * np.array(STAR_SPACE))
    return targets, stars, place(settings.galaxies, of_field, *seeing * np.array(GALAXY_SPACE))


def _motions_and_amplitudes(
    magnitude: Array, settings: Simulation, rng: np.random.Generator
) -> tuple[Array, Array]:
    count = len(magnitude)
    bright = np.argsort(magnitude)[count // 5 :]  # not the brightest fifth, which anchor every fit
    moving, rest = np.split(bright, [settings.moving_stars])
    variable = rest[: settings.variable_stars]
    motion, variability = np.zeros(count, complex), np.zeros(count)
    motion[moving] = rng.uniform(*MOTIONS, len(moving)) * np.exp(2j * np.pi * rng.random(len(moving)))
    variability[variable] = rng.uniform(*AMPLITUDES, len(variable))
    return np.c_[motion.real, motion.imag], variability


def _blended(places: Array, settings: Simulation, rng: np.random.Generator) -> Array:
    """The corners of a regular polygon about each place."""
    if settings.blend == 1:
        return places
    radius = settings.blend_separation * np.mean(settings.fwhm) / (2 * np.sin(np.pi / settings.blend))
    angles = 2 * np.pi * (rng.random((len(places), 1)) + np.arange(settings.blend) / settings.blend)
    corners = places[:, None] + radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.asarray(corners.reshape(-1, 2))


def _crowd(targets: Array, settings: Simulation, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Positions, fluxes and colours."""
    reach = settings.span / 2 + settings.dither
    points = rng.uniform(-reach, reach, (settings.crowd, 2))
    points = points[np.all(np.linalg.norm(points[:, None] - targets, axis=2) > settings.fwhm[0], axis=1)]
    fewest, most = (10 ** (CROWD_SLOPE * magnitude) for magnitude in CROWD_MAGNITUDES)
    counts = rng.uniform(fewest, most, len(points))
    return points, to_flux(np.log10(counts) / CROWD_SLOPE), rng.uniform(*STAR_COLORS, len(points))


def to_radec(points: Array, settings: Simulation) -> Array:
    """Degrees (..., 2), by the inverse gnomonic projection."""
    west, north = np.moveaxis(np.radians(points * settings.pixel_scale / 3600), -1, 0)
    ra, dec = np.radians(settings.centre)
    across = np.cos(dec) - north * np.sin(dec)
    ra, dec = (
        ra - np.arctan2(west, across),
        np.arctan2(np.sin(dec) + north * np.cos(dec), np.hypot(west, across)),
    )
    return np.stack([np.degrees(ra) % 360, np.degrees(dec)], axis=-1)

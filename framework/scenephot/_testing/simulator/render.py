"""One frame's pixels."""

from itertools import product

import numpy as np
from scipy import ndimage

from scenephot._core.numerics import Array
from scenephot._testing.simulator.exposures import Exposure
from scenephot._testing.simulator.gaussians import Gaussians, draw, ellipses
from scenephot._testing.simulator.settings import GAIN, READ_NOISE, SATURATION, ZERO_POINT, Simulation
from scenephot._testing.simulator.sky import Sky, target_fluxes

PSF_SHARES = np.array([0.6, 0.32, 0.08])  # core, halo, wing
PSF_SIGMAS = np.array([1.0, 1.8, 3.6]) / 2.5303  # for a FWHM of 1
PSF_OFFSETS = np.array([0.0, 1.0, 0.0]) - PSF_SHARES[1]  # in units of the coma; the centroid stays put
SKY_GRADIENT = 0.005  # relative rms, from the centre to an edge
COSMIC_RAY_PIXELS, COSMIC_RAY_COUNTS = (1, 6), (500, 5000)
PEDESTAL_APERTURES = 1.5  # the radius of a sky residual, wide enough to fill a stamp
TRAIL_NORMAL = (0.6, 0.8)
RESAMPLING_BLUR, STACK_UNIT = 0.6, 50.0  # pixels; counts per unit of a template
PSF_OVERSAMPLING, PSF_REACH = 4, 8  # of a PSF file: samples per pixel, and its radius in FWHM


def render(exposure: Exposure, sky: Sky, settings: Simulation, rng: np.random.Generator) -> Array:
    """Counts, (size, size). The noise does not depend on which effects are planted."""
    ramp = np.linspace(-SKY_GRADIENT, SKY_GRADIENT, exposure.size)
    background = exposure.sky * (1 + rng.normal() * ramp + rng.normal() * ramp[:, None])
    noise = rng.standard_normal(
        background.shape, np.float32
    )  # with a thousand electrons, Poisson is Gaussian
    image = background + light_above_sky(exposure, sky, settings, rng)
    image += noise * np.sqrt(image.clip(0) / GAIN + (READ_NOISE / GAIN) ** 2)
    if exposure.template:
        return np.asarray(
            ndimage.gaussian_filter(image - background, RESAMPLING_BLUR) / STACK_UNIT, np.float32
        )
    for _ in range(settings.cosmic_rays):
        start, steps = rng.uniform(0, exposure.size, 2), range(rng.integers(*COSMIC_RAY_PIXELS))
        x, y = (start + np.outer(steps, rng.uniform(-1, 1, 2))).astype(int).clip(0, exposure.size - 1).T
        image[y, x] += rng.uniform(*COSMIC_RAY_COUNTS, len(steps))
    return np.asarray(np.minimum(image, SATURATION), np.float32)


def render_psf(exposure: Exposure) -> Array:
    """The PSF at the frame's centre with the pixel's response, sampled PSF_OVERSAMPLING times finer."""
    half, fine = int(np.ceil(PSF_REACH * exposure.fwhm)), PSF_OVERSAMPLING
    middle = np.full((1, 2), exposure.size / 2)
    star = blurred(Gaussians(np.ones(1), middle, np.zeros((1, 2, 2))), np.ones(1), exposure)
    image = np.zeros((fine * (2 * half + 1),) * 2)
    for x, y in product(range(fine), repeat=2):
        centre = star.centre - middle + half - np.array([x, y]) / fine
        image[y::fine, x::fine] = draw(Gaussians(star.flux, centre, star.covariance), 2 * half + 1)
    return np.asarray(image[: 1 - fine, : 1 - fine] / fine**2, np.float32)


def light_above_sky(exposure: Exposure, sky: Sky, settings: Simulation, rng: np.random.Generator) -> Array:
    """All that lies above the sky, without noise."""
    counts, band, mjd = 10 ** (0.4 * (exposure.zero_point - ZERO_POINT)), exposure.band, exposure.mjd
    point_flux = np.r_[sky.star_fluxes(band, mjd), target_fluxes(settings, band, mjd)]
    point_flux *= 1 + settings.flux_floor * rng.normal(size=len(point_flux))
    stars = sky.star_positions(mjd) + settings.astrometric_floor * rng.normal(size=sky.stars.shape)
    color = np.r_[sky.color, np.full(len(sky.targets), settings.target_color), sky.static_color]
    flux = (
        counts
        * np.r_[point_flux, sky.static_fluxes(band)]
        * 10 ** (-0.4 * exposure.camera.color_term * color)
    )
    refracted = color[:, None] * settings.refraction * exposure.zenith
    centre = exposure.to_pixels(np.r_[stars, sky.targets, sky.static.centre] + refracted, settings)
    if settings.mosaic:
        flux *= 10 ** (-0.4 * settings.mosaic.illumination((centre - exposure.axis) / (settings.span / 2)))
    extent = np.r_[
        np.zeros((len(point_flux), 2, 2)), exposure.matrix @ sky.static.covariance @ exposure.matrix.T
    ]

    peak = flux * np.sum(PSF_SHARES / (2 * np.pi * ((PSF_SIGMAS * exposure.fwhm) ** 2 + 1 / 12)))
    fattening = settings.brighter_fatter * peak / SATURATION * ~extent.any(axis=(1, 2))
    growth = (1 + settings.size_color * color) * (1 + fattening)
    image = draw(blurred(Gaussians(flux, centre, extent), growth, exposure), exposure.size)
    if settings.sky_residual:
        image += (
            counts
            * settings.sky_residual
            * _pedestals(centre[: len(stars)], exposure.size, settings.aperture)
        )
    if exposure.trail:
        image += settings.trail * _trail(
            centre[len(stars)] if len(sky.targets) else exposure.origin, exposure
        )
    return image


def _trail(near: Array, exposure: Exposure) -> Array:
    """A streak of unit peak that passes one FWHM from a point."""
    rows, columns = np.ogrid[: exposure.size, : exposure.size]
    across = TRAIL_NORMAL[0] * (columns - near[0]) + TRAIL_NORMAL[1] * (rows - near[1]) - exposure.fwhm
    return np.asarray(np.exp(-4 * np.log(2) * (across / exposure.fwhm) ** 2))


def blurred(sources: Gaussians, growth: Array, exposure: Exposure) -> Gaussians:
    """Each source convolved with the PSF at its place, enlarged by `growth` (n,)."""
    shape = np.c_[np.ones(len(growth)), 2 * sources.centre / exposure.size - 1] @ exposure.shape
    fwhm = exposure.fwhm * growth * (1 + shape[:, 0])
    psf = ellipses(fwhm, shape[:, 1:]) * PSF_SIGMAS[:, None, None, None] ** 2
    centre = sources.centre + PSF_OFFSETS[:, None, None] * np.outer(fwhm, exposure.coma)
    flux = np.outer(PSF_SHARES, sources.flux)
    return Gaussians(flux.ravel(), centre.reshape(-1, 2), (sources.covariance + psf).reshape(-1, 2, 2))


def _pedestals(stars: Array, size: int, aperture: float) -> Array:
    """1 around each star and negative elsewhere, so that a sky estimate that masks the stars misses it."""
    rows, columns = np.ogrid[:size, :size]
    nearest = np.full((size, size), np.inf)
    for x, y in stars:
        np.minimum(nearest, (columns - x) ** 2 + (rows - y) ** 2, out=nearest)
    near, masked = nearest < (PEDESTAL_APERTURES * aperture) ** 2, nearest < aperture**2
    return np.where(near, 1.0, -int(np.sum(near & ~masked)) / max(int(np.sum(~near)), 1))

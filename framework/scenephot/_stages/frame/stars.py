"""A frame's stars: the stamps that the PSF is fitted to, and their positions and fluxes."""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np
import sep

from scenephot._core.numerics import FWHM_PER_SIGMA, TINY, Array, robust_sigma
from scenephot._core.pixels import Cutouts
from scenephot._core.psf import StarStamps
from scenephot._stages.frame.points import Draw

APERTURE_RADII = (2.5, 5.0, 7.5)  # in units of σ_IQ
BLENDED = 0.02  # share of a star's flux that may be in doubt, for it to show the PSF
PSF_STARS = (30, 200)  # fewest, where there are so many, and most
FAINTEST_SHARE = 0.1  # of the tenth brightest star's flux; far fainter stars add time and no knowledge
HALO = (1.2, 2.4)  # FWHMs between which a host or a nebula shows about a point source
HALO_SIGMA, LEAST_HALO_SPREAD = 3.0, 0.1  # a star's halo may exceed the others' by 3σ, and by 30% at least
BRIGHTEST = 15  # stars, by which the rest and the PSF are judged
CORE = 1.5  # FWHMs within which a star is fitted
TOLERANCES = (0.2, 0.05)  # of the fit's rounds, as in `StarStamps.compare`
LINEAR_STEP = 0.03  # FWHMs: the PSF's slopes carry it this far with an error of 0.3% of its peak
FARTHEST = 0.5  # FWHMs from its centroid; a fit that ends further off has found something else
FAINTEST_SNR = 3.0
GALAXY_SIGMA, GALAXY_EXCESS = 2.0, 0.1  # of the light left about a core; a star lost by chance costs little
LEAST_BLENDED = 0.25  # of the stars, which show the PSF even where all are blended


class ApertureFlag(IntFlag):
    BAD_PIXEL = 1  # or past the frame's edge
    SATURATED = 2
    NEIGHBOUR = 4


@dataclass(frozen=True)
class FrameStars:
    """Measured with the frame's PSF and optimal weights: for astrometry, not for light curves.

    Attributes
    ----------
    index : (n,) int
        In the frame's objects.
    position : (n, 2)
        Pixels (x, y).
    position_error : (n,)
        Pixels per axis, from shot noise.
    flux : (n,)
        Counts.
    aperture_flux, aperture_flags : (n, radii)
        Counts and `ApertureFlag` bits in circles of `APERTURE_RADII`, less companions and background.
    confusion : (n,)
        The share of each flux that is in doubt for the companions or the galaxy under it.
    psf_error : float
        The PSF's misfit, as a share of √(pixel × peak).
    residual : (m, m)
        The mean of data minus model over the stars, as a share of the peak.
    """

    index: Array
    position: Array
    position_error: Array
    flux: Array
    aperture_flux: Array
    aperture_flags: Array
    confusion: Array
    psf_error: float
    residual: Array


@dataclass(frozen=True)
class StarFit:
    """Each star's flux and position, fitted on its core.

    Attributes
    ----------
    position, flux : (n, 2) and (n,)
        Pixels and counts.
    variance : (n, 3)
        Of the flux, x and y.
    good : (n,) bool
        False where the fit failed.
    light, residual, weight : (n, m, m)
        The model and what it leaves, in counts, and 1 / their variance.
    """

    position: Array
    flux: Array
    variance: Array
    good: Array
    light: Array
    residual: Array
    weight: Array

    def _brightest(self) -> Array:
        """The brightest stars, without any so much fainter that they may be galaxies."""
        rows = np.flatnonzero(self.good)[:BRIGHTEST]
        return np.asarray(rows[self.flux[rows] >= FAINTEST_SHARE * self.flux[rows[:3]].min(initial=np.inf)])

    def without_galaxies(self) -> "StarFit":
        """Less the objects with more light about their core than the bright stars have.

        Where pixels are coarse, a faint galaxy's core has the moments of a star.
        """
        if not self.good.any():
            return self
        seen = self.weight > 0
        left = np.sum(self.residual, axis=(1, 2), where=seen) / self.flux
        error = np.sqrt(np.sum(1 / np.where(seen, self.weight, np.inf), axis=(1, 2))) / self.flux
        extended = left - np.median(left[self._brightest()]) > np.maximum(GALAXY_SIGMA * error, GALAXY_EXCESS)
        return replace(self, good=self.good & ~extended)

    def psf_error(self) -> float:
        """The median bright star's misfit beyond noise, as a share of √(pixel × peak)."""
        rows = self._brightest()
        light, weight = self.light[rows], self.weight[rows]
        excess = np.sum(weight * self.residual[rows] ** 2 - 1, axis=(1, 2), where=weight > 0)
        leverage = np.sum(weight * light, axis=(1, 2)) * light.max(axis=(1, 2)) + TINY
        return float(np.sqrt(max(np.median(excess / leverage), 0.0))) if len(rows) else 0.0

    def mean_residual(self) -> Array:
        """Over the stars, as a share of the peak."""
        peaks = np.where(self.good, self.light.max(axis=(1, 2)), 0)
        total = np.tensordot(peaks, self.weight * self.residual, 1)
        return np.asarray(total / (np.tensordot(peaks**2, self.weight, 1) + TINY), np.float32)


def stamp_half(fwhm: float) -> int:
    """Half the side of a star's stamp, which holds the widest aperture."""
    return int(APERTURE_RADII[-1] * fwhm / FWHM_PER_SIGMA + 2)


def is_among(stars: Array, places: Array, fwhm: float) -> Array:
    """Which of `stars` (n, 2) lie at one of `places` (m, 2). All is in pixels."""
    return np.asarray(np.any(np.linalg.norm(stars[:, None] - places, axis=2) < FARTHEST * fwhm, axis=1))


def psf_stars(stars: StarStamps, confusion: Array) -> StarStamps:
    """The brightest stars, without those that are blended or lie on a host, if others are left."""
    rows = np.flatnonzero(confusion <= max(BLENDED, np.quantile(confusion, LEAST_BLENDED)))
    useful = np.sum(stars.flux[rows] > FAINTEST_SHARE * stars.flux[rows[:10]].min())
    chosen = stars.select(rows[: np.clip(useful, *PSF_STARS)])
    return chosen.select(~_have_halos(chosen))


def _have_halos(stars: StarStamps) -> Array:
    """Which have more light about their core than the others: supernovae on hosts, nuclei and knots."""
    stars = stars.select(slice(None), int(HALO[1] * stars.fwhm + 1))
    dx, dy = (offset.astype(np.float32) / np.float32(stars.fwhm) for offset in stars.offsets(stars.position))
    square = dx[:, None, :] ** 2 + dy[:, :, None] ** 2
    weight = stars.weight * ((square > HALO[0] ** 2) & (square < HALO[1] ** 2))
    total = weight.sum(axis=(1, 2)) + TINY
    halo, error = np.sum(weight * stars.data, axis=(1, 2)) / total / stars.flux, total**-0.5 / stars.flux
    usual = float(np.quantile(halo[:BRIGHTEST], 0.5, method="lower"))
    spread = max(robust_sigma(halo[:BRIGHTEST]), LEAST_HALO_SPREAD * abs(usual))
    return np.asarray(halo - usual > HALO_SIGMA * np.hypot(error, spread))


def measure_apertures(cutouts: Cutouts, position: Array, lit: Array, iq: float) -> tuple[Array, Array]:
    """Fluxes and `ApertureFlag` bits in circles of `APERTURE_RADII`, each (stars, radii).

    `lit` (stars, n, n) is True on the pixels that a neighbour lights.
    """
    if not len(position):  # sep refuses an empty image
        return np.zeros((0, len(APERTURE_RADII))), np.zeros((0, len(APERTURE_RADII)), np.uint8)
    distance, radii = cutouts.distance(position), np.multiply(APERTURE_RADII, iq)
    side = cutouts.data.shape[-1]
    x, y = (
        position[:, 0] - cutouts.x[:, 0],
        position[:, 1] - cutouts.y[:, 0] + side * np.arange(len(position)),
    )
    column = np.ascontiguousarray(cutouts.data).reshape(-1, side)  # one image, with the cut-outs end to end
    flux = [sep.sum_circle(column, x, y, min(radius, side / 2 - 0.5), subpix=0)[0] for radius in radii]
    faults = {
        ApertureFlag.BAD_PIXEL: (cutouts.weight == 0) & ~cutouts.saturated,
        ApertureFlag.SATURATED: cutouts.saturated,
        ApertureFlag.NEIGHBOUR: lit,
    }
    flags = np.zeros((len(position), len(APERTURE_RADII)), np.uint8)
    for flag, pixels in faults.items():
        rows = np.flatnonzero(pixels.any(axis=(1, 2)))
        nearest = np.where(pixels[rows], distance[rows], np.inf).min(axis=(1, 2))
        flags[rows] |= np.where(nearest[:, None] < radii + 0.5, np.uint8(flag), np.uint8(0))
    return np.column_stack(flux), flags


def fit_stars(stars: StarStamps, draw: Draw, gradient: Draw) -> StarFit:
    """Fit each star's flux and position on its core, by Gauss-Newton steps from its centroid.

    The fit minimises Σ w (I − f P(x − x₀))² over the flux f and the position x₀. The weights w hold the
    shot noise of the model, never that of the data I.

    Parameters
    ----------
    stars : StarStamps
        Counts above the sky, with first positions and fluxes.
    draw, gradient : callable
        The frame's PSF P, and its slopes along x and y per pixel.
    """
    stars = stars.select(slice(None), int(CORE * stars.fwhm + 2))
    count, side, _ = stars.data.shape
    position, flux = stars.position.copy(), stars.flux
    planes = np.empty((count, 3, side, side), np.float32)
    planes[:, 1:] = -gradient(position, *stars.offsets(position))  # the centroid is near enough for these
    design, moved = planes.reshape(count, 3, side**2), np.ones(count, bool)
    for tolerance in TOLERANCES:
        if moved.any():
            dx, dy = stars.offsets(position)
            planes[moved, 0] = draw(position[moved], dx[moved], dy[moved])
        light = planes[:, 0] * flux[:, None, None].astype(np.float32)
        residual, weight = stars.compare(light, tolerance)
        weighted = design * weight.reshape(count, 1, side**2)
        normal = np.vecdot(weighted[:, :, None], design[:, None]).astype(float)
        covariance = np.linalg.inv(normal * (1 + 1e-6 * np.eye(3)) + TINY * np.eye(3))
        step = (covariance @ (weighted @ residual.reshape(count, side**2, 1)))[..., 0]
        flux = np.maximum(flux + step[:, 0], 1e-3 * flux)
        shift = np.clip(step[:, 1:] / flux[:, None], -1, 1)
        position += shift
        planes[:, 0] += np.einsum("sa,sayx->syx", shift.astype(np.float32), planes[:, 1:])
        moved = np.hypot(*shift.T) > LINEAR_STEP * stars.fwhm
    light = planes[:, 0] * flux[:, None, None].astype(np.float32)

    variance = np.einsum("sii->si", covariance) / np.c_[np.ones(count), flux**2, flux**2]
    near = np.hypot(*(position - stars.position).T) < FARTHEST * stars.fwhm
    good = near & (variance > 0).all(axis=1) & (flux**2 > FAINTEST_SNR**2 * variance[:, 0])
    return StarFit(
        position, flux, variance, good, light=np.maximum(light, 0), residual=stars.data - light, weight=weight
    )

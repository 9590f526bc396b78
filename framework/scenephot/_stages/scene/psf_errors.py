"""The error of a light curve that its own fit cannot see: a PSF that is wrong where the target is."""

from dataclasses import replace

import numpy as np

from scenephot._core.noise import excess_scatter
from scenephot._core.numerics import Array
from scenephot._inputs.target import Target
from scenephot._stages.scene.apertures import EXCESS_SIGMA, aperture_excess, notable
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.targets import Curve


def with_psf_errors(measured: list[Measured]) -> tuple[list[Measured], list[str]]:
    """The targets with that error in their covariances, and the warnings."""
    widened, warnings = [], []
    for one in measured:
        curves = {}
        for band, curve in one.curves.items():
            from_psf, said = _psf_covariance(band, one.target, curve)
            covariance = curve.covariance + from_psf
            curves[band] = replace(curve, covariance=covariance)
            warnings += [f"{one.target.name} {warning}" for warning in said]
        widened.append(replace(one, curves=curves))
    return widened, warnings


def _psf_covariance(band: Band, target: Target, curve: Curve) -> tuple[Array, list[str]]:
    """An isolated target is held against its own aperture; any other is taken to err as the stars do."""
    common, apart, warnings = band.apertures.scatter, np.zeros(len(curve.flux)), []
    if target.host == "none" and not curve.shared and not curve.host_fitted:
        excess, variance = _excess_over_stars(band, curve)
        information = np.sum(curve.flux**2 / variance) + 1e-30
        mean = np.sum(curve.flux * excess / variance) / information
        if notable(mean, 1 / information, np.array(1.0)):
            common, excess = max(common, abs(mean)), excess - mean * curve.flux
            warnings.append(
                f"has {abs(mean):.0%} {'more' if mean > 0 else 'less'} light in an aperture than its PSF fit "
                f"gives, against the stars of band {band.series.band}, so its errors were widened by as much"
            )
        plain = notable(excess, variance, curve.flux)
        apart = np.maximum(np.abs(excess) * plain, _likely_errors(excess, variance, curve.flux))
        if plain.any():
            warnings.append(
                f"disagrees with its aperture flux on {np.count_nonzero(plain)} frames of band "
                f"{band.series.band}, whose errors were widened by the difference"
            )
    return common**2 * np.outer(curve.flux, curve.flux) + np.diag(apart**2), warnings


def _likely_errors(excess: Array, variance: Array, flux: Array) -> Array:
    """The rms part of each excess that is the PSF's error, if together they are more than noise."""
    if np.sum(excess**2 / variance) < len(flux) + EXCESS_SIGMA * np.sqrt(2 * len(flux)):
        return np.zeros(len(flux))
    light = np.sqrt(flux**2 + variance)
    spread = (excess_scatter(excess / light, variance / light**2) * light) ** 2
    share = spread / (spread + variance)
    return np.asarray(np.sqrt((share * excess) ** 2 + share * variance))


def _excess_over_stars(band: Band, curve: Curve) -> tuple[Array, Array]:
    """Aperture minus PSF flux, less what a star of that flux would show, and its variance."""
    frames, pictures = curve.frames[curve.on], curve.pictures()
    reductions = [band.series.exposures[frame].reduction for frame in frames]
    gain, noise_factor = np.array([(one.gain, one.noise_factor) for one in reductions]).T
    data, model, weight = (image[curve.on] for image in (pictures.data, pictures.model, pictures.weight))
    excess, variance = aperture_excess(data, model, weight, gain)
    scale, stars = band.scale[frames], band.apertures
    return (
        excess / scale - stars.usual[frames] * curve.flux,
        variance * noise_factor / scale**2 + (stars.usual_error[frames] * curve.flux) ** 2,
    )

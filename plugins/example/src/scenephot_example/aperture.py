"""A solver: `fit` turns one source's stamps into fluxes and their covariance."""

import numpy as np
from pydantic import Field

from scenephot.plugin import Scene, SceneFit, Solver, Unusable


class Aperture(Solver):
    """Sums a circle, less the sky about it. The host is the mean of the frames without the source."""

    name = "aperture"
    fits_position = False

    radius: float = Field(1.5, gt=0)
    """In units of the series' median FWHM."""

    def fit(self, scene: Scene) -> SceneFit:
        stamps, on = scene.stamps, scene.on
        scale, good = stamps.scale[:, None, None], stamps.weight > 0
        side = stamps.data.shape[-1]
        dx, dy = np.arange(side) - side // 2 - stamps.centre.T[..., None]
        distance, radius = np.hypot(dx[:, None, :], dy[:, :, None]), self.radius * np.median(stamps.fwhm)
        circle, ring = good * np.clip(radius + 0.5 - distance, 0, 1), good & (distance > radius + 1)
        if not ring.any(axis=(1, 2)).all():
            raise Unusable("the aperture leaves no sky; lower its radius, or raise photometry.stamp_radius")
        sky_filter = ring / ring.sum(axis=(1, 2), keepdims=True)
        kernel = circle - sky_filter * circle.sum(axis=(1, 2), keepdims=True)
        psf = stamps.source_image()
        kernel /= scale * np.sum(kernel * psf, axis=(1, 2), keepdims=True)  # the aperture correction

        total = np.sum(kernel * stamps.data, axis=(1, 2))
        sky_noise = np.sum(kernel**2 / np.where(good, stamps.weight, 1), axis=(1, 2)) * stamps.noise_factor
        shot_noise = np.maximum(np.sum(kernel**2 * stamps.data, axis=(1, 2)), 0) / stamps.gain
        noise = sky_noise + shot_noise + (scene.scale_error * total) ** 2

        difference = np.eye(len(on))[on]  # fluxes are this matrix times the totals
        if scene.fit_host:
            difference -= ~on / sky_noise / np.sum(~on / sky_noise)
        return SceneFit(
            flux=difference @ total,
            covariance=difference * noise @ difference.T,
            sky_covariance=difference * sky_noise @ difference.T,
            offset=np.zeros(2),
            offset_covariance=None,
            sky=np.sum(sky_filter * stamps.data / scale, axis=(1, 2)),
            model=stamps.data,  # an aperture models no image, and so leaves no residual
        )

"""A PSF: `fit` turns a frame's stars into arrays, and `draw` turns those into images."""

import numpy as np
from pydantic import Field
from scipy.optimize import least_squares

from scenephot.plugin import Array, Parameters, PSFModel, StarStamps, Unusable, pixel_weight

MOST_STARS = 12


class Gaussians(PSFModel):
    """Concentric Gaussians of one ellipticity, each twice as wide as the last, alike over the frame."""

    name = "gaussians"

    components: int = Field(3, ge=1, le=4)
    """How many Gaussians."""

    def fit(self, stars: StarStamps) -> Parameters:
        rows = slice(MOST_STARS)  # they come brightest first
        dx, dy = (offset[rows] for offset in stars.offsets(stars.position))
        data, weight = stars.data[rows], stars.weight[rows]
        root = np.sqrt(pixel_weight(weight, data, stars.gain))

        def pulls(shape: Array) -> Array:
            image = root * _profile(shape, dx, dy)
            flux = np.sum(image * root * data, axis=(1, 2)) / (np.sum(image**2, axis=(1, 2)) + 1e-30)
            return np.ravel(root * data - flux[:, None, None] * image)

        start = np.r_[np.log(stars.fwhm / 2.8), 0, 0, -np.arange(1, self.components)]
        found = least_squares(pulls, start, loss="soft_l1", f_scale=3, ftol=1e-4)  # robust to cosmic rays
        if not found.success:
            raise Unusable("the Gaussians' fit did not converge")
        return {"shape": found.x, "sigma": np.exp(found.x[0])}  # a scalar appears in frames.ecsv

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return _profile(parameters["shape"], dx, dy)


def _profile(shape: Array, dx: Array, dy: Array) -> Array:
    """`shape` is the core's ln σ, two ellipticities, and ln of each wider Gaussian's relative flux."""
    (e1, e2), shares = shape[1:3], np.exp(np.r_[0, shape[3:]])
    x, y, round_part = dx[:, None, :], dy[:, :, None], np.sqrt(1 + e1**2 + e2**2)
    square = (round_part + e1) * x**2 + (round_part - e1) * y**2 + 2 * e2 * x * y
    variances = np.exp(2 * shape[0]) * 4.0 ** np.arange(len(shares))
    parts = [s / v * np.exp(-square / (2 * v)) for s, v in zip(shares, variances, strict=True)]
    image: Array = np.sum(parts, axis=0) / (2 * np.pi * shares.sum())
    return image

"""The level at which a frame saturates, as its brightest stars show it."""

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.cleaning import squares
from scenephot._stages.frame.mesh import sample
from scenephot._stages.frame.sky import Sky

LINEAR_SHARE = 0.98  # of the saturation level; flat-fielding moves clipped pixels a little under it
BRIGHTEST, HALF = 100, 8  # peaks that are examined, and pixels about each
LEAST_HEIGHT = 50  # σ: noise hides the shape of a fainter star's top
NEAR_CEILING = 0.75  # of the highest top; vignetting moves a flat-fielded ceiling by less
TOP = 0.06  # of a star's height: flat-fielding leaves a plateau level within this
FEWEST_ON_TOP = 5  # pixels; a sharp star on a pixel's corner has 4 equal ones
FLAT = 0.25  # pixels on the top over those above half the height; 0.09 for a Gaussian
PLAINLY_FLAT = 0.45  # one such star is enough
EXACT = 0.2  # σ of the sky: the shot noise of a star's top is far more
PILED = 0.02  # stars whose tops agree within this,
UNLIKE = 1.3  # and whose fluxes span this factor, are clipped
FEWEST_PILED = 3  # two such stars are met by chance
SKIRT = 0.1  # of the height: a star has several pixels above it, and a hot pixel only itself

FLAT_TOPPED = (
    "Stars are flat-topped under the header's saturation level, so the level of their tops was used."
)
FROM_STARS = "The header has no saturation level, and flat-topped stars gave it."
UNKNOWN = "The header has no saturation level, and no star is flat-topped."


def find_saturation(pixels: Pixels, sky: Sky, peaks: Array, stated: float | None) -> tuple[float, list[str]]:
    """The counts from which a pixel is not trusted, and a note unless the header's level stands."""
    seen = _ceiling(pixels, sky, peaks[:BRIGHTEST])
    if stated is None:
        return LINEAR_SHARE * seen, [FROM_STARS if np.isfinite(seen) else UNKNOWN]
    # Flat-fielding leaves some tops a little under a level that is right.
    return LINEAR_SHARE * min(seen, stated), [FLAT_TOPPED] if seen < (1 - 2 * TOP) * stated else []


def _ceiling(pixels: Pixels, sky: Sky, peaks: Array) -> float:
    """The lowest counts on the tops of clipped stars; inf if none is clipped."""
    level = sample(sky.level, peaks[:, 0], peaks[:, 1], pixels.data.shape)
    light = squares(pixels.data, peaks - HALF, 2 * HALF + 1, -np.inf) - level[:, None, None]
    light[squares(pixels.bad, peaks - HALF, 2 * HALF + 1, True)] = 0
    height = light[:, HALF - 1 : HALF + 2, HALF - 1 : HALF + 2].max(axis=(1, 2))
    # A ring-shaped star has its top elsewhere, and a brighter neighbour would pass for a plateau.
    alone = (height > LEAST_HEIGHT * sky.typical_noise) & (light.max(axis=(1, 2)) < (1 + TOP) * height)
    light, level = light[alone].reshape(-1, (2 * HALF + 1) ** 2), level[alone]
    height = light.max(axis=1)
    on_top = light > (1 - TOP) * height[:, None]
    wide = np.count_nonzero(light > SKIRT * height[:, None], axis=1) >= FEWEST_ON_TOP
    if not wide.any():
        return np.inf
    high = wide & (height > NEAR_CEILING * height[wide].max())
    exact = _exactly_flat(light, height, sky.typical_noise)
    flat = _flatter_than_faint_stars(light, on_top, high) & ~exact
    clipped = high & (exact | flat | _piled_up(height + level, light.sum(axis=1), high))
    # A plateau that was flat-fielded reaches as far under its median as above it.
    height[flat] = 2 * np.nanmedian(np.where(on_top, light, np.nan)[flat], axis=1) - height[flat]
    return float(np.min((level + height)[clipped], initial=np.inf))


def _exactly_flat(light: Array, height: Array, noise: float) -> Array:
    return np.asarray(np.count_nonzero(light > height[:, None] - EXACT * noise, axis=1) >= FEWEST_ON_TOP - 1)


def _flatter_than_faint_stars(light: Array, on_top: Array, high: Array) -> Array:
    """Defocus flattens faint stars as much as bright ones; saturation does not."""
    count = np.count_nonzero(on_top, axis=1)
    flatness = count / np.count_nonzero(light > light.max(axis=1, keepdims=True) / 2, axis=1)
    usual = np.median(flatness[~high]) if not high.all() else FLAT
    flat = high & (count >= FEWEST_ON_TOP) & (flatness > max(FLAT, 2 * usual))
    return np.asarray(flat & ((flat.sum() > 1) | (flatness > PLAINLY_FLAT)))


def _piled_up(top: Array, flux: Array, high: Array) -> Array:
    """Sharp stars saturate in too few pixels to look flat, but their tops all stop at one level."""
    piled = high & (top > (1 - PILED) * top[high].max())
    return np.asarray(
        piled & (piled.sum() >= FEWEST_PILED) & (flux[piled].max() > UNLIKE * flux[piled].min())
    )

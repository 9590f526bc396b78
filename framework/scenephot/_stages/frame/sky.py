"""The sky's level and noise, measured away from objects and carried across galaxies."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from scenephot._core.numerics import Array
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.detection import COARSE, underflow_level
from scenephot._stages.frame.mesh import (
    ONE_SIGMA,
    Mesh,
    Samples,
    from_nearest,
    on_nodes,
    on_pixels,
    sample,
)

LEAST_CLEAR = 0.25  # of the good pixels; with less outside the footprints, clipping alone must do
OWN_LEVEL = 0.1  # σ: a box this far from the median of those about it differs by more than chance
BLOCK = 6  # pixels: about a star's width
BLOCK_SAMPLE = 250_000  # pixels
FEWEST_BLOCKS = 100
NOISE_FACTOR_RANGE = (0.2, 6.0)  # wider than resampling gives
POISSON_RANGE = (0.93, 3.0)  # of the variance over level / gain; read noise adds, resampling takes away
BLOCK_CLIP = 5.0  # σ; a block beyond it holds a source
NOTABLE_CHANGE, CHANGE_SIGMA = 0.1, 4.0  # of the noise factor: less moves errors by under 5%, or is chance


@dataclass(frozen=True)
class Sky:
    """Smooth maps, kept on a grid whose corner nodes are the frame's corner pixels.

    Attributes
    ----------
    level : array
        Counts. A large galaxy is not part of it.
    noise : array
        Counts rms at that level; where `weighted`, that of a pixel of relative weight 1.
    diffuse : array
        Above 0 near a galaxy, a glow or a crowd, where light that is not sky fills a whole box.
    typical_noise : float
        Counts rms.
    weighted : bool
        Whether the frame's weight map scales the noise pixel by pixel.
    noise_factor : float
        The variance on a star's scale, over that of independent pixels.
    underflow : float
        Counts under which a pixel has overflowed its integer type.
    """

    level: Array
    noise: Array
    diffuse: Array
    typical_noise: float
    weighted: bool
    noise_factor: float
    underflow: float

    def on_diffuse_light(self, position: Array, shape: tuple[int, int]) -> Array:
        """Whether light that is not sky may lie under each of the positions (n, 2)."""
        return sample(self.diffuse, position[:, 0], position[:, 1], shape) > 0


def measure_sky(
    pixels: Pixels, samples: Samples, covered: Array, gain: float | None, crowded: bool = False
) -> Sky:
    """The sky outside what objects have `covered`, which is given on every `COARSE`-th pixel.

    A frame is `crowded` if its stars have been subtracted.
    """
    data, bad, weight = pixels.data, pixels.bad, pixels.weight
    sampled = _on_rows(covered, samples.rows)[:, samples.columns]
    if np.mean(~(sampled | samples.bad)) < LEAST_CLEAR * np.mean(~samples.bad):
        crowded, sampled = True, np.zeros_like(sampled)
    mesh = samples.measure(sampled)
    # The darkest box is the nearest that a frame full of light comes to showing its sky.
    is_sky = mesh.known & (~mesh.diffuse | (mesh.level == mesh.level[mesh.known].min()))
    noise = ndimage.median_filter(from_nearest(mesh.noise, is_sky), 3, mode="nearest")
    own = from_nearest(mesh.level - mesh.tilt, is_sky)
    usual = ndimage.median_filter(own, 3, mode="nearest")
    level = on_nodes(np.where(np.abs(own - usual) < OWN_LEVEL * noise, usual, own)) + on_nodes(
        mesh.tilt, True
    )

    typical, diffuse = float(np.median(noise[is_sky])), on_nodes(mesh.diffuse)
    nodes = on_nodes(noise) if weight is None else np.full_like(level, _unit_noise(samples, sampled, weight))
    factor = _factor_from_neighbours(mesh)
    # Clumpy noise of Poisson's size is faint sources, which stand still and so go into the host.
    if not crowded and not _is_poisson(float(np.median(level)), typical, gain):
        rows, columns = _bands(data), np.arange(data.shape[1])
        mean, rms, lit = (on_pixels(grid, rows, columns, data.shape) for grid in (level, nodes, diffuse))
        pull = (data[rows] - mean) / rms * (1 if weight is None else np.sqrt(weight[rows]))
        hidden = bad[rows] | _on_rows(covered, rows)[:, columns] | (lit > 0)
        factor = _factor_from_blocks(np.where(hidden, np.nan, pull), factor)
    factor = float(np.clip(factor, *NOISE_FACTOR_RANGE))
    return Sky(
        level=level,
        noise=nodes,
        diffuse=diffuse,
        typical_noise=typical,
        weighted=weight is not None,
        noise_factor=factor,
        underflow=underflow_level(mesh),
    )


def _on_rows(coarse: Array, rows: Array) -> Array:
    return np.repeat(coarse[rows // COARSE], COARSE, axis=1)


def _unit_noise(samples: Samples, covered: Array, weight: Array) -> float:
    """The rms of a pixel of relative weight 1."""
    clear = ~(samples.bad | covered)
    pulls = (samples.far * np.sqrt(weight[samples.rows, samples.columns]))[clear]
    return float(np.quantile(pulls, ONE_SIGMA))


def _is_poisson(level: float, noise: float, gain: float | None) -> bool:
    return gain is not None and POISSON_RANGE[0] * level < noise**2 * gain < POISSON_RANGE[1] * level


def _factor_from_neighbours(mesh: Mesh) -> float:
    """The noise factor if only adjacent pixels are correlated."""
    return (1 + 2 * mesh.correlation * (1 - 1 / BLOCK)) ** 2


def _bands(data: Array) -> Array:
    """Bands of two blocks' height, spread over the frame."""
    starts = np.arange(0, len(data) - 2 * BLOCK + 1, 2 * BLOCK * max(1, data.size // BLOCK_SAMPLE))
    return (starts[:, None] + np.arange(2 * BLOCK)).ravel()


def _factor_from_blocks(pull: Array, expected: float) -> float:
    """The noise factor from sums over blocks, where it plainly differs from the `expected` one.

    `pull` is the sky's noise in σ on `_bands`, and NaN elsewhere than on sky.
    """
    columns = pull.shape[1] // BLOCK
    sums = pull[:, : columns * BLOCK].reshape(-1, 2, BLOCK, columns, BLOCK).sum(axis=2) @ np.ones(BLOCK)
    steps = (sums[:, 0, 1:] - sums[:, 1, :-1]).ravel()  # differences drop what a fitted sky absorbs
    steps = np.abs(steps[np.isfinite(steps)])
    if len(steps) < FEWEST_BLOCKS:
        return expected
    factor = float(np.mean(steps[steps <= BLOCK_CLIP * np.quantile(steps, ONE_SIGMA)] ** 2)) / (2 * BLOCK**2)
    differs = abs(factor / expected - 1) > max(NOTABLE_CHANGE, CHANGE_SIGMA * np.sqrt(2 / len(steps)))
    return factor if differs else expected

"""The steps of a frame's reduction that need no PSF: repairs, detection, sky and saturation."""

from dataclasses import dataclass, replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._core.pixels import Cutouts, Pixels
from scenephot._stages.frame.cleaning import Cleaning
from scenephot._stages.frame.detection import COARSE, FOOTPRINT_SIGMA, detect
from scenephot._stages.frame.masks import grown
from scenephot._stages.frame.mesh import Samples, on_pixels
from scenephot._stages.frame.repairs import find_repairs
from scenephot._stages.frame.saturation import find_saturation
from scenephot._stages.frame.sky import measure_sky
from scenephot._stages.frame.trails import on_trail

SMALLEST_SIDE = 24  # pixels
MOST_BAD = 0.98  # of the pixels
BRIGHTEST, BESIDE = 10, 25  # peaks on which a weight map is judged, and pixels from each to the sky
FOOTPRINT_GROWTH = 2  # steps of the coarse footprint: 6 pixels
SOURCE_WEIGHT = 1.05  # a weight that changes by this factor on stars follows their light
SAMPLING = 7  # every so-many-th pixel is enough to see that a frame is blank


@dataclass(frozen=True)
class Prepared:
    """A frame whose sky is known.

    Attributes
    ----------
    pixels : Pixels
        Repaired, and without a weight map that must not be used.
    cleaning : Cleaning
        What turns them into cut-outs.
    peaks : (n, 2) int
        The pixels (x, y) of its detections, highest first.
    heights : (n,)
        Of those, lightly smoothed, in counts.
    box : int
        The side of the sky's boxes, in pixels.
    notes : list of str
        What was repaired or assumed.
    """

    pixels: Pixels
    cleaning: Cleaning
    peaks: Array
    heights: Array
    box: int
    notes: list[str]

    def cut(self, position: Array, half: int) -> Cutouts:
        """About the pixels nearest to positions (n, 2)."""
        return self.cleaning.cut(self.pixels, np.round(position).astype(int), half)

    def on_diffuse_light(self, position: Array) -> Array:
        return self.cleaning.sky.on_diffuse_light(position, self.cleaning.shape)

    def whole(self) -> tuple[Array, Array]:
        """The whole frame as a cut-out has it: counts above the sky, and 1 / sky variance."""
        pixels, sky = self.pixels, self.cleaning.sky
        rows, columns = (np.arange(size) for size in pixels.data.shape)
        level, noise = (on_pixels(grid, rows, columns, pixels.data.shape) for grid in (sky.level, sky.noise))
        bad = pixels.bad | on_trail(self.cleaning.trails, columns, rows[:, None])
        weight = np.where(bad | grown(self.cleaning.is_saturated(pixels.data) & ~bad, 1), 0, noise**-2)
        return np.where(
            bad, 0, pixels.data - level
        ), weight if pixels.weight is None else weight * pixels.weight

    def with_sky_under(self, light: Array) -> "Prepared":
        """With the sky measured again once the `light` of a crowd is subtracted, where that was faintest."""
        pixels, sky = self.pixels, self.cleaning.sky
        data, coarse = pixels.data - light, light[::COARSE, ::COARSE]
        bad = pixels.bad | self.cleaning.is_saturated(pixels.data)
        covered = coarse > max(FOOTPRINT_SIGMA * sky.typical_noise, float(np.quantile(coarse, 0.5)))
        samples = Samples(data, bad, self.box, clipped=bool(len(self.cleaning.repairs.clipping)))
        again = measure_sky(Pixels(data, bad, pixels.weight), samples, covered, gain=None, crowded=True)
        return replace(self, cleaning=replace(self.cleaning, sky=replace(again, underflow=sky.underflow)))


def prepare(
    pixels: Pixels, gain: float | None, saturation: float | None, box: int, threshold: float
) -> Prepared:
    """Raises `Unusable` for a blank frame. The arguments are those of `reduce_pixels`."""
    if min(pixels.data.shape) < SMALLEST_SIDE:
        raise Unusable(f"the frame is under {SMALLEST_SIDE} pixels wide, too small to measure its sky")
    if pixels.bad[::SAMPLING, ::SAMPLING].mean() > MOST_BAD:
        raise Unusable("the frame is blank, or has too few good pixels")
    repairs, pixels, notes = find_repairs(pixels)
    samples = Samples(pixels.data, pixels.bad, box, clipped=bool(len(repairs.clipping)))
    found = detect(pixels.data, pixels.bad, samples.measure(quick=True), threshold)
    if pixels.weight is not None and _follows_sources(pixels.weight, found.peaks):
        pixels = replace(pixels, weight=None)
    sky = measure_sky(pixels, samples, grown(found.footprint, FOOTPRINT_GROWTH), gain)
    level, remarks = find_saturation(pixels, sky, found.peaks, saturation)
    cleaning = Cleaning(pixels.data.shape, repairs, sky, level, found.trails)
    return Prepared(
        pixels, cleaning, peaks=found.peaks, heights=found.heights, box=box, notes=notes + remarks
    )


def _follows_sources(weight: Array, peaks: Array) -> bool:
    """Whether a weight map changes with the sources' light, which would bias fluxes if it were used."""
    x, y = peaks[:BRIGHTEST].T
    left, right = (weight[y, (x + step) % weight.shape[1]] for step in (-BESIDE, BESIDE))
    known = (weight[y, x] > 0) & (np.maximum(left, right) > 0)
    if not known.any():
        return False
    change = np.median(weight[y, x][known] / np.maximum(left, right)[known])
    return bool(max(change, 1 / change) > SOURCE_WEIGHT)

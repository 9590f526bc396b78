"""Pixels that are not what they seem: padding, negatives set to a lower limit, and a colour camera's mosaic.

Each is found once on the whole frame, and undone again on any part of it that is read later.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, special

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array, median, robust_sigma
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.masks import grown, opened

PATCH, RUN = 2, 10  # pixels to either side: noise never makes 5 × 5 pixels equal, nor 21 in a line
LINES = 24  # searched for padding along each axis, the frame's edges among them
SAMPLE = 20_000  # pixels: enough to judge their distribution
LEAST_CLIPPED = 0.02  # of the pixels; clipping fewer moves the sky by under 0.01σ
MOST_CLIPPED = 0.75  # past this the lower limit is well above the sky, and faint light is gone
PILE_UP = 5  # the lower limit is this much commoner than the next value, unlike small whole counts
RESTORING_ROUNDS = 4
MOSAIC_SIGMA = 0.5  # of the sky's noise: a step between the colours' skies that calls for a closer look
MOSAIC_RESPONSE = 0.1  # colours differ by more than this in their stars; a readout pattern does not
STAR_SIGMA = 10  # a 2 × 2 cell this far over the sky holds starlight

PADDED = "Areas filled with one constant value were taken as having no data."
CLIPPED = (
    "Values under the sky had been clipped to a lower limit, and were replaced by their expected values. "
    "Faint fluxes may be off by a few percent; use the unclipped frames if you can."
)
MOSAIC = (
    "The pixels hold a Bayer mosaic, whose colours were scaled to a common response. Fluxes mix its "
    "three passbands; for one of them, split the colours into frames of their own."
)


def _none() -> Array:
    return np.zeros(0, np.float32)


@dataclass(frozen=True)
class Repairs:
    """What must be undone on a frame. Each array is empty where there is no such fault.

    Attributes
    ----------
    fills : (values,)
        The constants with which areas without data are filled, in counts.
    clipping : (2,)
        The lower limit to which low values were raised, and the sky's rms before that, in counts.
    mosaic : (2, 2, 2)
        The sky, in counts, and the relative response of the pixels of even and odd rows and columns.
    """

    fills: Array = field(default_factory=_none)
    clipping: Array = field(default_factory=_none)
    mosaic: Array = field(default_factory=_none)

    def apply(self, pixels: Pixels, origin: tuple[int, int] = (0, 0)) -> Pixels:
        """The repaired pixels of a frame, or of a window of it whose corner is at `origin` (x, y)."""
        data, bad = pixels.data, pixels.bad
        for value in self.fills:
            bad = bad | grown(constant_areas(data, value), 1)  # interpolation mixes it into the next pixel
        if len(self.clipping):
            data = _unclipped(data, bad, *self.clipping)
        if len(self.mosaic):
            rows, columns = (np.arange(n) + start for n, start in zip(data.shape, origin[::-1], strict=True))
            sky, response = self.mosaic[:, rows[:, None] % 2, columns % 2]
            data = (data - sky) / response + np.mean(self.mosaic[0] / self.mosaic[1])
        return Pixels(data, bad, pixels.weight)


def find_repairs(pixels: Pixels) -> tuple[Repairs, Pixels, list[str]]:
    """A whole frame's repairs, its repaired pixels, and a note on each repair."""
    repairs, notes = Repairs(fills=_fills(pixels)), []
    repaired = repairs.apply(pixels)
    if len(clipping := _clipping(repaired)):
        repairs, notes = replace(repairs, clipping=clipping), [CLIPPED]
    elif len(mosaic := _mosaic(repaired)):
        repairs, notes = replace(repairs, mosaic=mosaic), [MOSAIC]
    if notes:
        repaired = repairs.apply(pixels)
    if repairs.fills.any():  # zeros are the usual mark, and need no note
        notes.append(PADDED)
    return repairs, repaired, notes


def constant_areas(data: Array, value: float) -> Array:
    """The patches and the lines in which every pixel has this value."""
    equal = data == value
    if not equal.any():
        return np.asarray(equal)
    return np.asarray(opened(equal, PATCH, PATCH) | opened(equal, RUN, 0) | opened(equal, 0, RUN))


def _fills(pixels: Pixels) -> Array:
    """The values that repeat along some rows and columns, but for the highest, which is saturation."""
    values = []
    for data, bad in ((pixels.data, pixels.bad), (pixels.data.T, pixels.bad.T)):
        rows = np.linspace(0, len(data) - 1, LINES).astype(int)
        lines = np.where(bad[rows], np.nan, data[rows])
        values.append(lines[:, 1:][~grown(lines[:, 1:] != lines[:, :-1], 0, RUN)])
    found, counts = np.unique(np.concatenate(values), return_counts=True)
    found = found[np.argsort(-counts)[:LINES]]
    return np.asarray(found[found < pixels.data.max()] if len(found) else found, np.float32)


def _stride(data: Array) -> int:
    return int(np.sqrt(data.size / SAMPLE)) | 1


def _clipping(pixels: Pixels) -> Array:
    """The lower limit, and the sky's rms from the part of its distribution that is left."""
    every = (slice(None, None, _stride(pixels.data)),) * 2
    values = np.sort(pixels.data[every][~pixels.bad[every]])
    at_limit = int(np.searchsorted(values, values[0], "right")) if len(values) else 0
    if at_limit == len(values) or (share := at_limit / len(values)) < LEAST_CLIPPED:
        return _none()
    if at_limit < PILE_UP * np.count_nonzero(values == values[at_limit]):
        return _none()
    if share > MOST_CLIPPED:
        raise Unusable("most of its pixels are clipped to one lowest value, so its sky cannot be measured")
    middle = (1 + share) / 2
    rms = (values[int(middle * len(values))] - values[0]) / (special.ndtri(middle) - special.ndtri(share))
    return np.array([values[0], rms], np.float32)


def _unclipped(data: Array, bad: Array, limit: float, rms: float) -> Array:
    """Each clipped pixel at its mean under the lower limit, given the light about it: μ − σ φ(z) / Φ(z)."""
    clipped, data = (data <= limit) & ~bad, data.copy()
    for _ in range(RESTORING_ROUNDS):
        light = ndimage.uniform_filter(np.where(bad, limit, data), 3)[clipped]
        z = (limit - light) / rms
        data[clipped] = light - rms * np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    return data


def _mosaic(pixels: Pixels) -> Array:
    """The sky and the response of the four kinds of pixel, if they differ as colours do."""
    rows, columns = (size // 2 for size in pixels.data.shape)
    cells, bad = (
        image[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).transpose(1, 3, 0, 2)
        for image in (pixels.data, pixels.bad)
    )
    every = (..., *(slice(None, None, 2 * _stride(pixels.data)),) * 2)
    some = cells[every][..., ~bad[every].any(axis=(0, 1))]
    if not some.size:
        return _none()
    steps = (some - some[0, 0]).reshape(4, -1)[1:]
    noise = robust_sigma(steps[0]) / np.sqrt(2)
    if max(abs(median(step)) for step in steps) <= MOSAIC_SIGMA * noise:
        return _none()
    sky = np.median(some, axis=-1)
    light = cells - sky[..., None, None]
    starlit = grown(light.mean(axis=(0, 1)) > STAR_SIGMA * noise, 1) & ~grown(np.max(bad, axis=(0, 1)), 1)
    if np.ptp(sky) <= MOSAIC_SIGMA * noise or not starlit.any():
        return _none()
    # The lowest of the four colours' ceilings, since saturated stars look alike in all.
    saturated = (cells >= cells.max(axis=(2, 3), keepdims=True)).any(axis=(0, 1))
    labels, _ = ndimage.label(starlit)
    usable = starlit & ~np.isin(labels, labels[saturated])
    response = light[..., usable if usable.any() else starlit].sum(axis=-1)
    response /= response.mean()
    if np.ptp(response) < MOSAIC_RESPONSE or response.min() <= 0:
        return _none()
    return np.array([sky, response], np.float32)

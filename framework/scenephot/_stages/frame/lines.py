"""Long lines that are too faint to show pixel by pixel: satellite trails, and weak or warm columns.

Sums along the columns, the rows and every straight line of a binned frame propose them. Each is then
traced on the frame's own pixels, for its direction, width and ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from numpy.lib.stride_tricks import as_strided

from scenephot._core.numerics import Array, masked_median, median, robust_sigma
from scenephot._stages.frame.trails import on_trail

STRIP = 128  # bins along which a line is summed at once; a longer line is followed from there
SAMPLED_ROWS = 200  # show a column that is off by half a pixel's noise
CLIP = 2.5  # σ of a bin or a pixel, so that a few stars in a row make no line
LINE_SIGMA = 6.5  # noise passes it on one frame in thousands
MOST_TRIED = 6  # lines of one strip and quadrant of directions; more are a pattern, which no mask can cure
SAME_LINE = 8  # bins: a line that stays so near another is the same one
REACH = 20  # pixels to either side of a proposed line, in which it and the sky beside it are sought
BLOCK = 16  # pixels along a line that are averaged while it is traced
FEWEST_BLOCKS = 9  # a shorter line may be a galaxy seen edge-on, or a star's spike
EDGE = 0.15  # of a line's height, down to which it is masked


def find_lines(pull: Array, step: int, data: Array, bad: Array, noise: float, known: Array) -> Array:
    """The trails that are `known`, and after them the fainter lines, bright or dark.

    Parameters
    ----------
    pull : (rows / step, columns / step)
        The smoothed frame less its sky, in σ, on every `step`-th pixel; 0 where it says nothing.
    data, bad : (rows, columns)
        The frame in counts, and the pixels that are not to be used.
    noise : float
        The sky's rms, in counts.
    known : (trails, 6)
        As `find_trails` gives them, which is also the form of the result.
    """
    pull = pull[: len(pull) // 2 * 2, : pull.shape[1] // 2 * 2]
    rows = pull[::2] + pull[1::2]
    binned = np.clip((rows[:, ::2] + rows[:, 1::2]) / 2, -CLIP, CLIP)
    # First the lines that are nearer to columns; then, with x and y exchanged, those nearer to rows.
    for _ in range(2):
        pixels = _Pulls(data, bad, noise, known)
        slanted = (step * (2 * ends + 0.5) for ends in _slanted(binned))
        for ends, is_exact in (*zip(_columns(pixels), repeat(True)), *zip(slanted, repeat(False))):
            if (line := _traced(ends, pixels, is_exact)) is not None:
                pixels = replace(pixels, trails=np.vstack([pixels.trails, line]))
        data, bad, binned, known = data.T, bad.T, binned.T, pixels.trails[:, [1, 0, 3, 2, 4, 5]]
    return known


@dataclass(frozen=True)
class _Pulls:
    """A frame's `data` (rows, columns), to be read in units of its `noise`, without its known `trails`."""

    data: Array
    bad: Array
    noise: float
    trails: Array

    def along(self, x: Array, y: Array) -> Array:
        """(blocks, 2 REACH + 1): the mean pull beside the line (x, y), over each block's own sky."""
        count, width = len(y) // BLOCK, 2 * REACH + 1
        columns = np.round(x[: count * BLOCK, None]).astype(int) + np.arange(-REACH, REACH + 1)
        at = y[: count * BLOCK, None], columns.clip(0, self.data.shape[1] - 1)
        good = ~self.bad[at] & (columns == at[1]) & ~on_trail(self.trails, columns, at[0])
        pixels, good = (part.reshape(count, BLOCK * width) for part in (self.data[at], good))
        pull = np.clip((pixels - masked_median(pixels, good, axis=1)[:, None]) / self.noise, -CLIP, CLIP)
        return np.asarray(np.where(good, pull, 0).reshape(count, BLOCK, width).mean(axis=1))


def _columns(pixels: _Pulls) -> Iterator[Array]:
    """The ends (2, 2) of the columns that stand out from those beside them. Binning would dilute these."""
    rows = np.s_[:: max(1, len(pixels.data) // SAMPLED_ROWS)]
    data, bad = pixels.data[rows], pixels.bad[rows]
    ridges = np.clip((data[:, 2:-2] - (data[:, :-4] + data[:, 4:]) / 2) / pixels.noise, -CLIP, CLIP)
    ridges[bad[:, 2:-2] | bad[:, :-4] | bad[:, 4:]] = 0
    mean = ridges.mean(axis=0)
    least = LINE_SIGMA * max(robust_sigma(mean), len(data) ** -0.5)
    for column in np.argsort(-np.abs(mean))[:MOST_TRIED]:
        if abs(mean[column]) > least:
            yield np.array([[column + 2, 0], [column + 2, len(pixels.data) - 1]])


def line_sums(strips: Array) -> Array:
    """The sums along straight lines, by the fast discrete Radon transform.

    A line over 2n rows is one over the first n, and one of the same slope over the rest. So all lines cost
    only log₂ n passes over the image.

    Parameters
    ----------
    strips : (strips, n, columns)
        n is a power of 2.

    Returns
    -------
    (strips, n, n + columns)
        Item [k, s, n + x] is the sum from column x of strip k's first row to column x + s of its last.
    """
    count, n, columns = strips.shape
    sums = np.pad(strips.reshape(count * n, 1, columns), ((0, 0), (0, 0), (n, n)))
    while len(sums) > count:
        first, second = sums[::2, :, None, : n + columns], sums[1::2]
        by_strip, by_slope, by_column = second.strides
        shape = (*second.shape[:2], 2, n + columns)
        following = as_strided(second, shape, (by_strip, by_slope + by_column, by_column, by_column))
        joined = np.zeros((*shape[:3], 2 * n + columns), sums.dtype)
        np.add(first, following, out=joined[..., : n + columns])
        sums = joined.reshape(len(joined), -1, 2 * n + columns)
    return sums[..., : n + columns]


def _slanted(binned: Array) -> Iterator[Array]:
    """The ends (2, 2), as (x, y) in bins, of lines that lie within 45° of a column."""
    rows, columns = binned.shape
    if min(rows, columns) < FEWEST_BLOCKS:
        return
    n = min(STRIP, 1 << (rows - 1).bit_length())
    ridges = np.zeros((-(-rows // n) * n, columns), np.float32)
    ridges[:rows, 2:-2] = binned[:, 2:-2] - (binned[:, :-4] + binned[:, 4:]) / 2  # smooth light gives 0
    unit = float(np.std(ridges[:rows:3]))
    for mirrored in (False, True):
        strips = (ridges[:, ::-1] if mirrored else ridges).reshape(-1, n, columns)
        for number, sums in enumerate(line_sums(strips)):
            strength, least = np.abs(sums), LINE_SIGMA * unit * np.sqrt(min(n, rows - number * n))
            for _ in range(MOST_TRIED):
                slope, start = np.unravel_index(strength.argmax(), strength.shape)
                # Where every row has its own offset, one row is nothing special.
                if strength[slope, start] <= least or (
                    strength[slope, start] < LINE_SIGMA * robust_sigma(sums[slope, n:])
                ):
                    break
                x = np.array([start - n, start - n + slope])
                yield np.c_[columns - 1 - x if mirrored else x, [number * n, number * n + n - 1]]
                at_first = np.arange(n + columns) - start
                at_last = at_first + np.arange(n)[:, None] - slope
                strength[np.maximum(np.abs(at_first), np.abs(at_last)) < SAME_LINE] = 0


def _traced(ends: Array, pixels: _Pulls, is_exact: bool) -> Array | None:
    """The line through or near `ends` (2, 2), as a row of `find_trails`; None if the pixels show none."""
    y = np.arange(len(pixels.data) // BLOCK * BLOCK)
    x = ends[0, 0] + (ends[1, 0] - ends[0, 0]) * (y - ends[0, 1]) / (ends[1, 1] - ends[0, 1])
    proposed = (y >= ends[0, 1]) & (y <= ends[1, 1])
    if proposed.sum() < FEWEST_BLOCKS * BLOCK:
        return None
    tilt, offset, sign = _best_line(pixels.along(x[proposed], y[proposed]), 0 if is_exact else REACH // 2)
    x = x + offset + tilt * (y - y[proposed].mean()) / proposed.sum()
    blocks = sign * pixels.along(x, y)

    profile = np.mean(blocks[proposed[BLOCK // 2 :: BLOCK]], axis=0)
    faded = np.flatnonzero(profile < EDGE * profile[REACH]) - REACH
    left, right = faded[faded < 0].max(initial=-REACH), faded[faded > 0].min(initial=REACH)
    if profile[REACH] <= 0 or right - left > REACH:
        return None
    # The line must stand above the sky on both its sides, which a step or a galaxy's edge does not.
    on_line, width = blocks[:, REACH + left + 1 : REACH + right].mean(axis=1), right - left - 1
    beside = (blocks[:, : REACH + left + 1][:, -width - 2 :], blocks[:, REACH + right :][:, : width + 2])
    start, stop = _longest_run(on_line, float(profile[REACH + left + 1 : REACH + right].mean()))
    if stop - start < FEWEST_BLOCKS:
        return None
    for side in beside:
        height = (on_line - side.mean(axis=1))[start:stop]
        scatter = max(robust_sigma(height), (width * BLOCK) ** -0.5)
        if median(height) * np.sqrt(len(height)) < LINE_SIGMA * scatter:
            return None
    middle, direction = BLOCK * (start + stop) // 2, np.array([x[1] - x[0], 1]) / np.hypot(x[1] - x[0], 1)
    half_length = BLOCK * ((stop - start) / 2 + 1) / direction[1]
    half_width = (width + 1) / 2 * direction[1]
    return np.array([x[middle] + (left + right) / 2, middle, *direction, half_length, half_width])


def _best_line(blocks: Array, most: int) -> tuple[int, int, float]:
    """The plainest line's tilt over `blocks` and its offset, of at `most` so many pixels, and its sign."""
    shifts = np.arange(-most, most + 1)
    share = (np.arange(len(blocks)) - (len(blocks) - 1) / 2) / len(blocks)
    columns = REACH + shifts[:, None] + np.round(shifts[:, None, None] * share).astype(int)
    sums = blocks[np.arange(len(blocks)), columns].sum(axis=2)
    tilt, offset = np.unravel_index(np.abs(sums).argmax(), sums.shape)
    return int(shifts[tilt]), int(shifts[offset]), float(np.sign(sums[tilt, offset]))


def _longest_run(values: Array, height: float) -> tuple[int, int]:
    """The start and the stop of the stretch of `values` that is likeliest to be at `height` and not at 0."""
    gained = np.r_[0, np.cumsum(values - height / 2)]
    stop = int(np.argmax(gained - np.minimum.accumulate(gained)))
    return int(np.argmin(gained[: stop + 1])), stop

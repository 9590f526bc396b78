"""Faint trails and bad columns are found and masked, and nothing else is."""

import numpy as np
import pytest

from frames import SIZE, SKY, blobs, exposed
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.lines import line_sums
from scenephot._stages.frame.preparation import prepare
from scenephot._stages.frame.trails import on_trail

Y, X = np.mgrid[:SIZE, :SIZE]
STARS, NOISE = blobs(np.random.default_rng(5).uniform(0, SIZE, (100, 2))), np.sqrt(SKY)


def masked(extra):
    data = (exposed(STARS) + NOISE * extra).astype(np.float32)
    frame = prepare(Pixels(data, np.zeros(data.shape, bool), None), 1.0, 1e9, 128, 6.0)
    return on_trail(frame.cleaning.trails, X, Y)


def test_the_fast_sums_are_those_along_lines():
    image = np.zeros((1, 16, 30), np.float32)
    image[0, np.arange(16), 7 + np.arange(16)] = 1
    image[0, :, 3] = 2
    sums = line_sums(image)[0]
    assert sums[15, 16 + 7] == 16 and sums[0, 16 + 3] == 32
    assert np.all(sums.sum(axis=1) == image.sum())


@pytest.mark.parametrize("degrees", [3, 30, 60, 110, 150])
def test_a_trail_no_brighter_than_the_noise_is_masked(degrees):
    across = (Y - 230) * np.cos(np.radians(degrees)) - (X - 270) * np.sin(np.radians(degrees))
    trail = np.exp(-(across**2) / (2 * 1.7**2))
    mask = masked(trail)
    assert trail[mask].sum() > 0.9 * trail.sum() and np.abs(across[mask]).max() < 6


@pytest.mark.parametrize("line", [X == 123, (X == 301) & (Y > 240), Y == 77], ids=["column", "half", "row"])
def test_a_weak_column_is_masked_and_no_more(line):
    mask = masked(np.where(line, -2.0, 0))
    assert mask[line].mean() > 0.95 and mask.sum() < 1.3 * line.sum()


@pytest.mark.parametrize(
    "light",
    [
        0,
        np.where(X > 200, 1.0, 0),
        np.random.default_rng(1).normal(0, 0.4, (SIZE, 1)),
        8 * np.exp(-np.hypot((X - 250) / 15, (Y - 250) / 2.5)),
    ],
    ids=["stars", "an amplifier's step", "banded rows", "an edge-on galaxy"],
)
def test_other_light_is_no_line(light):
    assert not masked(light).any()

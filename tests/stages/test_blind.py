"""Blind plate solving finds the planted plate, and refuses a wrong field."""

import numpy as np
import pytest

from scenephot._inputs.plate import Plate, deproject
from scenephot._stages.series.blind import solve_plate

SHAPE, NEAR = (900, 1200), np.array([359.98, 61.0])


def sky(rng, count, reach):
    return deproject(rng.uniform(-reach, reach, (count, 2)), NEAR)


def field(seed, on_frame, cone):
    """A plate, its stars as a frame shows them, and a catalog that reaches `cone` frame widths."""
    rng = np.random.default_rng(seed)
    scale, angle = np.exp(rng.uniform(np.log(0.1), np.log(3))) / 3600, rng.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    plate = Plate(NEAR, rng.uniform(0.1, 0.9, 2) * SHAPE[::-1], scale * turn * [rng.choice([-1, 1]), 1])
    listed = sky(rng, int(on_frame * (2 * cone * SHAPE[1]) ** 2 / np.prod(SHAPE)), cone * SHAPE[1] * scale)
    pixel = plate.to_pixel(listed)
    pixel = pixel[((pixel > 0) & (pixel < SHAPE[::-1])).all(axis=1)]
    pixel = pixel[len(pixel) // 12 :]  # the brightest are saturated
    pixel = np.r_[pixel, rng.uniform(0, SHAPE[::-1], (len(pixel) // 5, 2))]  # not in the catalog
    rank = np.r_[: len(pixel)] % (len(pixel) * 5 // 6 + 1) + 1
    order = np.argsort(rank * rng.lognormal(0, 0.3, len(rank)))  # another band orders them otherwise
    return plate, pixel[order] + rng.normal(0, 0.2, pixel.shape), listed


@pytest.mark.parametrize(("on_frame", "cone"), [(15, 1), (40, 6), (600, 2)])
@pytest.mark.parametrize("seed", range(2))
def test_any_scale_rotation_and_parity(seed, on_frame, cone):
    truth, seen, listed = field(seed, on_frame, cone)
    solution = solve_plate(seen, SHAPE, 2.0, listed, NEAR)
    assert np.abs(solution.plate.to_pixel(NEAR[None]) - truth.origin).max() < 0.5
    assert solution.plate.scale == pytest.approx(truth.scale, rel=0.002)


@pytest.mark.parametrize(("on_frame", "cone"), [(8, 1), (40, 6), (600, 2)])
def test_a_wrong_field_is_refused(on_frame, cone):
    assert solve_plate(field(0, on_frame, cone)[1], SHAPE, 2.0, field(1, on_frame, cone)[2], NEAR) is None

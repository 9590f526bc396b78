"""Foreign light and dust on one frame widen that point's error, and only a real neighbour is named."""

from dataclasses import replace

import numpy as np
import pytest

from scenephot._stages.scene.measurement import measure
from scenephot._stages.scene.residuals import find_leftovers
from scenephot._stages.scene.structure import INTRUDER, structure_terms, without_intruder
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenes import FRAMES, HALF, ON, TRUE_OFFSET, Planted

HIT = 4  # a frame on which the source shines
ONLY_HIT = np.arange(FRAMES) == HIT
X = np.arange(-HALF, HALF + 1)


def fitted(planted, change=lambda data: data, seed=0):
    scene = planted.scene(seed)
    stamps = replace(scene.stamps, data=change(scene.stamps.data))
    return measure(DirectPhotometry(host_step=2), replace(scene, stamps=stamps))


def pulls(planted, found):
    """Without the terms, and with them."""
    miss, variance = found.fit.flux - planted.flux[ON], found.fit.covariance.diagonal()
    return miss / variance**0.5, miss / (variance + structure_terms(found).covariance.diagonal()) ** 0.5


def test_sound_stamps_get_no_term():
    planted = Planted()
    assert not any(structure_terms(fitted(planted, seed=seed)).names for seed in range(10))


@pytest.mark.parametrize("distance", [2.0, 2.5])
def test_an_asteroid_beside_the_source_is_in_its_error(distance):
    planted = Planted()
    found = fitted(planted, lambda data: data + planted.point(np.where(ONLY_HIT, 2500, 0), [0.4, distance]))
    before, after = pulls(planted, found)
    assert before[ONLY_HIT[ON]] > 4 and np.abs(after).max() < 3
    assert np.array_equal(structure_terms(found).variances["residual_structure"] > 0, ONLY_HIT[ON])


@pytest.mark.parametrize("asteroid", [0, 1500])
def test_a_frame_that_draws_a_faint_source_away_is_left_out(asteroid):
    planted = Planted(flux=500, host=2000)
    planted.light += sum(planted.point(np.where(ONLY_HIT, asteroid, 0), [x, 2.5]) for x in (-1.5, 1.5))
    solver, scene = DirectPhotometry(host_step=2), planted.scene()
    first = measure(solver, scene)
    found = without_intruder(solver, scene, first)[1]
    assert (np.hypot(*(first.fit.offset - TRUE_OFFSET)) > 1) == bool(asteroid)
    assert np.hypot(*(found.fit.offset - TRUE_OFFSET)) < 0.4
    assert found.left_out == ({HIT: INTRUDER} if asteroid else {})


def test_dust_shows_in_the_sky_and_is_in_the_error():
    planted = Planted(flux=1e5)
    planted.noise *= 3
    sky, passed = 2 * planted.noise[:, None, None] ** 2, np.where(ONLY_HIT, 0.96, 1)[:, None, None]
    found = fitted(planted, lambda data: (data + sky) * passed - sky)
    before, after = pulls(planted, found)
    assert before[ONLY_HIT[ON]] < -5 and after[ONLY_HIT[ON]] == pytest.approx(-1, abs=0.4)


def test_a_neighbour_is_named_only_if_it_is_shaped_like_the_psf():
    planted, place = Planted(), np.array([-4.0, 2.0])
    change = np.resize([1500, -1500, 0, 700], FRAMES)
    (named,) = find_leftovers(fitted(planted, lambda data: data + planted.point(change, place))).variables
    assert np.hypot(*(named - place)) < 1
    x = np.round(planted.centre + planted.jacobian @ place)[:, :1]
    column = np.where(x == X, change[:, None] / 20, 0)[:, None]
    assert not len(find_leftovers(fitted(planted, lambda data: data + column)).variables)

"""The errors of headers' WCSs, against planted ones."""

import numpy as np
import pytest

from scenephot._inputs.plate import Distortion, Plate
from scenephot._stages.series.pointing import Pointing, Shifts, find_visits

MIDDLE = np.full(2, 500.0)
TERMS = np.r_[np.zeros((3, 2)), [[8, 0], [0, 5], [-6, 3]]]
PLATE = Plate(np.array([50.0, -20.0]), MIDDLE, 3e-5 * np.eye(2), Distortion(MIDDLE, MIDDLE, 2, TERMS))
PLACES = np.random.default_rng(0).uniform(100, 900, (8, 2))
VISIT = np.repeat(np.arange(30), 3)
START = Pointing.guessed(PLATE, MIDDLE, VISIT, np.zeros((len(VISIT), 2)))


def fitted(shift, turn, jitter, noise, spoil=0.0):
    """The planted errors (frames, 4) and their fit, from objects whose shifts have this noise."""
    rng = np.random.default_rng(1)
    true = rng.normal(0, [shift, shift, turn, turn], (VISIT.max() + 1, 4))[VISIT]
    true[:, :2] += rng.normal(0, jitter, (len(VISIT), 2))
    moved = np.stack([PLATE.to_pixel(START.plate_for(one).to_sky(PLACES)) - PLACES for one in true], axis=1)
    moved += rng.normal(0, noise, moved.shape)
    moved[0, :, 0] += spoil * np.linspace(-1, 1, len(VISIT))
    frames, normal = np.arange(len(VISIT)), np.eye(2 * len(VISIT)) / noise**2
    objects = [
        Shifts(place, frames, normal, normal @ own.ravel()) for place, own in zip(PLACES, moved, strict=True)
    ]
    return true, START.refitted(objects)


@pytest.mark.parametrize(("turn", "jitter"), [(0, 0), (0.3, 0), (0, 0.03)])
def test_the_errors_are_found_and_what_is_left_has_the_stated_covariance(turn, jitter):
    true, found = fitted(0.3, turn, jitter, noise=0.05)
    left = ((found.errors - true) @ found.design(PLACES[0]).T).ravel()
    covariance = found.covariance(PLACES[0], np.arange(len(VISIT)))
    assert left.std() == pytest.approx(np.sqrt(covariance.diagonal().mean()), rel=0.2)
    same_visit = np.mean(left.reshape(-1, 3, 2)[:, 0] * left.reshape(-1, 3, 2)[:, 1])
    assert same_visit == pytest.approx(covariance[[0, 1], [2, 3]].mean(), abs=0.3 * left.var())


def test_the_exposures_of_a_visit_share_what_they_know():
    true, found = fitted(0.3, 0, 0, noise=0.05)
    alone = 0.05 / np.sqrt(len(PLACES))
    assert np.std(found.errors[:, :2] - true[:, :2]) < 0.7 * alone


def test_a_true_wcs_is_left_alone():
    assert np.abs(fitted(0, 0, 0, noise=0.3)[1].errors).max() < 0.01


def test_a_moving_star_is_outvoted():
    true, found = fitted(0.3, 0, 0, noise=0.01, spoil=0.5)
    assert np.std(found.errors[:, :2] - true[:, :2]) < 0.004


def test_a_shift_is_even_on_the_sky_and_not_on_the_distorted_pixels():
    moved = START.plate_for(np.array([2.0, 0, 0, 0])).to_sky(PLACES) - PLATE.to_sky(PLACES)
    assert (
        np.ptp(moved[:, 0]) < 1e-3 * moved[0, 0]
        and np.ptp([START.design(one)[0, 0] for one in PLACES]) > 0.02
    )


def test_visits_end_at_a_gap_or_at_another_camera():
    mjd, camera = np.array([0, 0.01, 0.08, 1.0, 1.01]), np.array([0, 0, 0, 0, 1])
    assert find_visits(mjd, camera).tolist() == [0, 0, 0, 1, 2]

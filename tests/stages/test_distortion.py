"""The maps between frames keep their headers' distortion, unless the stars show that it does harm."""

from types import SimpleNamespace

import numpy as np
import pytest

from scenephot._core.affine import fit_affine
from scenephot._inputs.plate import Distortion, Plate
from scenephot._stages.series.distortion import first_mapping
from scenephot_plugins.transforms.polynomial import Polynomial

RNG = np.random.default_rng(0)
MIDDLE = np.full(2, 500.0)
POINTS = RNG.uniform(200, 800, (60, 2))


def plate(angle, coefficients, origin=MIDDLE):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return Plate(np.array([50.0, -20.0]), origin, turn * 3e-5, Distortion(MIDDLE, MIDDLE, 4, coefficients))


def worst_miss(true, stated, stars):
    """Of the fitted map, in pixels, over points of which only the first are stars."""
    there = true[1].to_pixel(true[0].to_sky(POINTS))
    source, target = POINTS[:stars], there[:stars]
    seeds = np.eye(3, 2, -1), fit_affine(POINTS, there)
    frames = [
        SimpleNamespace(info=SimpleNamespace(plate=one), seed=seed, by_header=True)
        for one, seed in zip(stated, seeds, strict=True)
    ]
    guess = first_mapping(*frames, (source, target, np.full(stars, 0.01)), Polynomial())
    mapping = guess.refitted(Polynomial(), source, target, np.full(stars, 1e4))
    assert np.abs(mapping.invert(mapping.apply(POINTS)) - POINTS).max() < 1e-3
    return np.abs(mapping.apply(POINTS) - there).max()


@pytest.mark.parametrize(("stars", "header_error"), [(3, 0.3), (30, 0.3), (30, 40.0)])
def test_a_true_distortion_is_kept_whole(stars, header_error):
    terms = np.r_[np.zeros((3, 2)), np.random.default_rng(1).normal(0, 3, (12, 2))]
    true = plate(0, terms), plate(1.0, terms)
    stated = true[0], plate(1.0, terms, MIDDLE + header_error)
    assert worst_miss(true, stated, stars) < 0.03


def test_a_plate_solvers_noise_is_left_out():
    true = plate(0, np.zeros((15, 2))), plate(0.01, np.zeros((15, 2)))
    stated = plate(0, RNG.normal(0, 1, (15, 2))), plate(0.01, RNG.normal(0, 1, (15, 2)))
    assert worst_miss(true, stated, 30) < 0.001

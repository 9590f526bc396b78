"""Matching and astrometry, on star lists with known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenephot._core.affine import affine
from scenephot._stages.series.astrometry import fit_astrometry
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.matching import coincide, match_pattern, vote_shift
from scenephot_plugins.transforms.polynomial import Polynomial

seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def similarity(angle, zoom, mirrored):
    cos, sin = zoom * np.cos(angle), zoom * np.sin(angle)
    return np.array([[40, -70], [cos, sin], [-sin, cos]]) * [[1], [-1 if mirrored else 1], [1]]


@seeded
@given(
    st.floats(0, 6.3),
    st.floats(0.3, 3),
    st.booleans(),
    st.integers(0, 5),
    st.integers(1, 120),
    st.integers(0, 99),
)
def test_a_mapping_makes_the_round_trip(angle, zoom, mirrored, degree, stars, seed):
    rng, matrix = np.random.default_rng(seed), similarity(angle, zoom, mirrored)
    source = rng.uniform(0, 2000, (stars, 2))
    target = affine(matrix, source) + (source / 1000) ** 2 @ rng.normal(0, 0.5, (2, 2))
    mapping = Mapping(matrix).refitted(Polynomial(degree=degree), source, target, np.ones(stars))
    assert np.abs(mapping.invert(mapping.apply(source)) - source).max() < 1e-6
    assert mapping.parameters["degree"] <= degree
    if mapping.parameters["degree"] >= 2:
        assert np.abs(mapping.apply(source) - target).max() < 1e-4


@seeded
@given(st.floats(0, 6.3), st.floats(0.5, 2), st.booleans(), st.integers(0, 99))
def test_a_pattern_is_found_at_any_angle_scale_and_parity(angle, zoom, mirrored, seed):
    rng, matrix = np.random.default_rng(seed), similarity(angle, zoom, mirrored)
    source = rng.uniform(0, 1000, (40, 2))
    seen = (affine(matrix, source) + rng.normal(0, 0.1, source.shape))[rng.random(40) < 0.8]
    found = match_pattern(source, seen, 1e6 * zoom**2, 2.0)
    assert np.median(np.abs(affine(found, source) - affine(matrix, source))) < 2


def test_unrelated_fields_do_not_match():
    for seed in range(10):
        first, second = np.random.default_rng(seed).uniform(0, 1000, (2, 60, 2))
        assert match_pattern(first, second, 1e6, 2.0) is None
        assert vote_shift(first, second, 1e6, 2.0) is None
        assert np.allclose(vote_shift(first, np.add(first, [31, -12]), 1e6, 2.0), [31, -12])


def test_only_moving_stars_get_a_motion_and_blunders_are_rejected():
    rng, mjd = np.random.default_rng(0), np.linspace(59000, 60000, 30)
    stars, motion = rng.uniform(0, 1000, (80, 2)), np.zeros((80, 2))
    motion[:10] = rng.normal(0, 0.4, (10, 2))
    error = np.tile(np.geomspace(0.002, 0.05, 80), (30, 1))  # the moving stars are the most precise
    seeds = [similarity(0, 1, False) + rng.normal(0, [[5], [1e-3], [1e-3]], (3, 2)) for _ in mjd]
    seeds[0] = np.eye(3, 2, -1)
    measured = np.array(
        [affine(s, stars + motion * (t - mjd.mean()) / 365.25) for s, t in zip(seeds, mjd, strict=True)]
    )
    measured += rng.normal(0, np.hypot(error, 0.01)[..., None], measured.shape)
    measured[4, 20] += 2
    found = fit_astrometry(
        measured,
        error,
        mjd,
        np.zeros(30, int),
        guesses=list(map(Mapping, seeds)),
        start=measured[0],
        reference=0,
        transform=Polynomial(),
    )
    assert np.abs(found.motion - motion).max() < 0.02
    assert found.motion[10:].any(axis=1).sum() <= 1
    assert np.isnan(found.residual[4, 20, 0])
    assert found.floor == pytest.approx(0.01, rel=0.25)


def test_each_camera_has_its_own_astrometric_floor_and_an_undated_frame_moves_no_star():
    rng, camera = np.random.default_rng(0), np.repeat([0, 1, 2], [8, 8, 1])
    stars, mjd = rng.uniform(0, 1000, (60, 2)), np.r_[np.linspace(59000, 59400, 16), np.nan]
    measured = stars + rng.normal(0, np.array([0.01, 0.08, 0.01])[camera, None, None], (17, 60, 2))
    measured[16, :5] += 0.5  # where these stars were, long ago
    guesses, error = [Mapping()] * 17, np.full((17, 60), 0.002)
    found = fit_astrometry(
        measured, error, mjd, camera, guesses=guesses, start=measured[0], reference=0, transform=Polynomial()
    )
    assert found.floors[[0, 8]] == pytest.approx([0.01, 0.08], rel=0.2)
    assert found.epoch == 59200 and not found.motion.any()


def test_one_star_bears_a_header_out_only_where_it_was_expected():
    star = np.array([[40.0, 70.0]])
    assert np.allclose(coincide(star, np.r_[star + 0.8, [[90, 20]]], 120**2), 0.8)
    assert coincide(star, star + 15, 120**2) is None
    unrelated = np.random.default_rng(0).uniform(0, 120, (300, 2, 4, 2))
    assert sum(coincide(*pair, 120**2) is not None for pair in unrelated) <= 8


def freely_fitted(points, seen):
    """The other points, by plain least squares on the first: a similarity for two, and else a quadratic."""
    x, y = points.T
    terms = np.c_[x**0, x + 1j * y] if len(seen) == 2 else np.c_[x**0, x, y, x * x, x * y, y * y]
    fitted = terms[len(seen) :] @ np.linalg.lstsq(terms[: len(seen)], seen @ [1, 1j])[0]
    return np.c_[fitted.real, fitted.imag]


@pytest.mark.parametrize(("stars", "bend", "turn"), [(10, 0.3, 0), (10, 0, 0), (2, 0, 0.004), (2, 0, 0)])
def test_terms_that_few_stars_see_are_fitted_only_as_far_as_they_show(stars, bend, turn):
    rng, transform, noise, misses, free = np.random.default_rng(1), Polynomial(), 0.02, [], []
    for _ in range(30):
        points = rng.uniform(-300, 300, (stars + 20, 2))
        true = points + bend * (points / 300) ** 2 + turn * points[:, ::-1] * [1, -1]
        seen = true[:stars] + rng.normal(0, noise, (stars, 2))
        parameters = transform.fit(points[:stars], seen, np.full(stars, noise**-2))
        misses.append(transform.apply(parameters, points[stars:]) - true[stars:])
        free.append(freely_fitted(points, seen) - true[stars:])
    miss, free_miss = np.median(np.abs(misses)), np.median(np.abs(free))
    assert miss < 1.5 * noise and miss < (1.1 if bend or turn else 0.8) * free_miss

"""Photometric ratios between frames and cameras, on star lists with known truth."""

import numpy as np
import pytest

from scenephot._stages.series.flux_scale import fit_flux_scale

CENTRE = np.zeros(2)


def fit(true, points, rng, repeatability=0.0, color=None, camera=None):
    variance, (frames, stars) = true + 1e4, true.shape
    measured = rng.normal(true, np.sqrt(variance + (repeatability * true) ** 2))
    color = np.full(stars, np.nan) if color is None else color
    camera = np.zeros(frames, int) if camera is None else camera
    return fit_flux_scale(measured, variance, points, color, rng.uniform(3, 5, frames), camera, 0)


def rich_field(gamma=0.0, repeatability=0.0):
    rng = np.random.default_rng(0)
    flux, points, ratio = np.geomspace(3e5, 3e3, 90), rng.uniform(-1, 1, (90, 2)), rng.uniform(0.5, 1.5, 20)
    true = ratio[:, None] * flux * (1 + np.outer(gamma * np.tile([1, -1], 10), np.log10(flux / 1e5)))
    true[:, 5] *= 1 + 0.1 * np.sin(np.arange(20))
    return fit(true, points, rng, repeatability), ratio / ratio[0]


def test_ratios_have_honest_errors_and_the_repeatability_and_the_variable_are_found():
    found, true = rich_field(repeatability=0.005)
    ratio, error = found.field.at(CENTRE)
    assert 0.5 < np.std((ratio / true - 1) / error) < 1.5
    assert found.repeatability == pytest.approx(0.005, rel=0.15)
    assert list(np.flatnonzero(found.variable)) == [5]
    assert not found.field.follows_flux and not found.field.by_color.any()


def test_few_bright_stars_with_small_errors_of_their_own_raise_the_repeatability_and_stay():
    rng, flux = np.random.default_rng(0), np.array([3e7, 1e7, 3e6, 1e4, 8e3, 6e3, 5e3, 4e3])
    found = fit(np.tile(flux, (40, 1)), rng.uniform(-1, 1, (8, 2)), rng, 0.003)
    assert found.steady.all() and found.repeatability == pytest.approx(0.003, rel=0.4)


def test_frames_that_differ_in_linearity_are_reconciled():
    found, _ = rich_field(gamma=0.015)
    faint, bright = (found.field.at(CENTRE, flux)[0] for flux in (1e4, 1e5))
    assert np.allclose(bright / faint - 1, 0.015 * np.tile([1, -1], 10), atol=0.006)
    assert found.repeatability < 0.002


@pytest.mark.parametrize(("stars", "most_scatter"), [(3, 0.02), (5, 0.01), (8, 0.005)])
def test_a_gradient_seen_by_few_stars_is_fitted_or_else_is_in_the_errors(stars, most_scatter):
    rng, misses, errors, variable = np.random.default_rng(stars), [], [], []
    for _ in range(60):  # with three stars, much depends on where they happen to lie
        points, slopes, target = rng.uniform(-1, 1, (stars, 2)), rng.normal(0, 0.015, (24, 2)), [0.6, -0.5]
        found = fit(np.geomspace(1e6, 1e5, stars) * np.exp(slopes @ points.T), points, rng)
        ratio, error = found.field.at(np.array(target))
        miss = np.log(ratio) - slopes @ target
        misses.append(miss - miss.mean())
        errors.append(np.hypot(error, found.field.frame_repeatability))
        variable.append(found.variable)
    assert 0.7 < np.sqrt(np.mean(np.square(np.divide(misses, errors)))) < 1.3
    assert np.std(misses) < most_scatter and np.mean(variable) < 0.05


def two_cameras(known_colors):
    """The second is noisier, and its passband differs by 4% per magnitude."""
    rng, camera = np.random.default_rng(1), np.tile([0, 1], 8)
    color, points = rng.uniform(0.3, 2.8, 50), rng.uniform(-1, 1, (50, 2))
    true = np.geomspace(1e6, 1e5, 50) * np.where(camera[:, None], 0.4 * np.exp(-0.04 * color), 1)
    repeatability = np.where(camera, 0.008, 0.002)[:, None]
    return fit(true, points, rng, repeatability, color if known_colors else None, camera), camera


def test_cameras_are_tied_for_a_source_of_the_stated_colour_each_with_its_own_repeatability():
    found, camera = two_cameras(known_colors=True)
    for color in (0.0, 2.0):
        ratio = found.field.at(CENTRE, color=color)[0]
        assert ratio[camera == 1].mean() / ratio[camera == 0].mean() == pytest.approx(
            0.4 * np.exp(-0.04 * color), rel=0.004
        )
    first, second = found.cameras
    assert second.color_term - first.color_term == pytest.approx(-0.04, abs=0.002)
    assert [first.repeatability, second.repeatability] == pytest.approx([0.002, 0.008], rel=0.25)
    assert found.passbands_differ and not found.variable.any()


def test_without_colours_the_passbands_difference_is_an_error_that_a_camera_shares():
    found, camera = two_cameras(known_colors=False)
    shared = found.field.shared_errors(CENTRE, None, np.nan)
    assert np.linalg.norm(shared[0] - shared[1]) == pytest.approx(0.04 * 0.72, rel=0.3)
    assert np.array_equal(shared > 0, np.eye(2, dtype=bool)[camera])
    assert found.passbands_differ and not found.variable.any()


def test_mild_blends_neither_raise_the_repeatability_nor_tilt_the_ratios():
    rng, seeing = np.random.default_rng(0), np.linspace(3, 6, 30)
    blended = np.arange(90) % 3 == 0
    true = np.geomspace(3e6, 3e5, 90) * (1 + np.outer(seeing - 4.5, 0.004 * blended))
    points, colors = rng.uniform(-1, 1, (90, 2)), np.full(90, np.nan)
    found = fit_flux_scale(rng.normal(true, true**0.5), true, points, colors, seeing, np.zeros(30, int), 0)
    assert np.array_equal(found.steady, ~blended) and not found.variable.any()
    assert found.repeatability < 0.0005 and abs(found.field.level[-1] - 1) < 0.0007  # all stars give 1.004


def under_dew(depth, clear_radius=0.0):
    """Each frame's miss and error at the middle of a patch that lies on frames 3 and 4."""
    rng, middle = np.random.default_rng(2), np.array([0.3, -0.2])
    points = rng.uniform(-1, 1, (70, 2))
    points = points[np.hypot(*(points - middle).T) > clear_radius]
    loss = np.where(np.isin(np.arange(16), [3, 4]), depth, 0)
    patch = np.exp(-np.sum((points - middle) ** 2, axis=1) / (2 * 0.3**2))
    found = fit(np.geomspace(1e6, 3e4, len(points)) * (1 - np.outer(loss, patch)), points, rng, 0.002)
    ratio, error = found.field.at(middle)
    assert not found.variable.any()
    return ratio / np.median(ratio) / (1 - loss) - 1, error, found


def test_a_patch_of_dew_is_fitted_and_the_clear_frames_lose_nothing():
    (miss, error, found), (_, clear_error, clear) = under_dew(0.15), under_dew(0.0)
    assert np.abs(miss).max() < 0.015 and np.abs(miss / error).max() < 3.5
    assert np.median(error) < 1.1 * np.median(clear_error) and found.repeatability < 1.2 * clear.repeatability
    assert not clear.field.terms.with_waves


def test_a_patch_whose_middle_no_star_shows_widens_the_error():
    (_, seen, _), (_, unseen, _) = under_dew(0.15), under_dew(0.15, clear_radius=0.3)
    assert unseen[[3, 4]].mean() > 2 * seen[[3, 4]].mean() > 10 * np.median(unseen)


def test_the_error_allows_for_a_patch_that_is_sharper_than_the_stars_can_follow():
    pulls, loss = [], np.where(np.arange(12) == 3, 0.12, 0)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        points = rng.uniform(-1, 1, (100, 2))
        patch = np.exp(-np.sum(points**2, axis=1) / (2 * 0.2**2))
        found = fit(np.geomspace(1e6, 1e4, 100) * (1 - np.outer(loss, patch)), points, rng, 0.002)
        ratio, error = found.field.at(CENTRE)
        pulls.append((ratio[3] / np.median(ratio) / (1 - loss[3]) - 1) / error[3])
    assert np.median(np.abs(pulls)) < 2.5


def test_a_camera_with_a_flat_field_of_its_own_is_tied_where_the_source_is():
    rng, camera, place = np.random.default_rng(3), np.tile([0, 1], 6), np.array([-0.4, 0.5])
    points = rng.uniform(-1, 1, (60, 2))
    flat = 1 + 0.08 * np.exp(-np.sum((points - place) ** 2, axis=1) / (2 * 0.4**2))
    found = fit(np.geomspace(1e6, 1e5, 60) * np.where(camera[:, None], flat, 1), points, rng, camera=camera)
    ratio = found.field.at(place)[0]
    assert ratio[camera == 1].mean() / ratio[camera == 0].mean() == pytest.approx(1.08, abs=0.006)


def test_a_faint_stars_noise_is_not_blamed_on_the_only_bright_one():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        found = fit(np.tile([37000.0, 480.0], (9, 1)), rng.uniform(-1, 1, (2, 2)), rng)
        assert found.steady.all() and found.field.at(CENTRE)[1].max() < 0.03


def test_of_two_stars_that_disagree_neither_is_chosen_and_the_errors_hold_the_difference():
    rng, change = np.random.default_rng(0), 0.1 * np.sin(np.arange(20))
    found = fit(np.c_[1e6 * (1 + change), np.full(20, 3e5)], rng.uniform(-1, 1, (2, 2)), rng)
    ratio, error = found.field.at(CENTRE)
    assert found.steady.all() and not found.variable.any()
    assert np.std(np.log(ratio) / np.hypot(error, found.field.frame_repeatability)) < 1.3

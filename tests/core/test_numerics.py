import numpy as np
import pytest
from scipy.stats import multivariate_normal

from scenephot._core.fitting import fit_with_priors, robust_fit
from scenephot._core.noise import excess_scatter, pixel_weight
from scenephot._core.numerics import monomials, term_count


def test_monomials_are_in_order_of_degree():
    assert monomials(np.array([2.0, 3.0]), 3).tolist() == [1, 2, 3, 4, 6, 9, 8, 12, 18, 27]
    assert term_count(3) == 10


def test_excess_scatter_completes_the_variance():
    assert excess_scatter(np.array([5.0, -5.0]), np.array([9.0, 9.0])) == pytest.approx(4)
    assert excess_scatter(np.array([1.0, -1.0]), np.array([9.0, 9.0])) == 0


@pytest.mark.parametrize("components", [1, 2, 3])
def test_a_planted_scatter_is_found_and_the_robust_one_withstands_blunders(components):
    rng = np.random.default_rng(components)
    variance = 10 ** rng.uniform(-2, 0, 4000)
    residual = rng.normal(0, np.sqrt(variance + 0.5**2)[:, None], (4000, components))
    assert excess_scatter(residual, variance) == pytest.approx(0.5, rel=0.05)
    assert excess_scatter(residual / 2, variance, freedom=0.25) == pytest.approx(0.5, rel=0.05)
    residual[:40] = 100
    assert excess_scatter(residual, variance, robust=True) == pytest.approx(0.5, rel=0.08)


def test_a_pixels_variance_is_that_of_counted_electrons_and_a_wrong_psf():
    rng, light, gain = np.random.default_rng(0), np.array([[0.0, 400.0, 2500.0]]), 2.5
    counts = rng.poisson(gain * (light + 100), (20_000, 1, 3)) / gain
    counts += rng.normal(0, 0.02 * np.sqrt(light * 2500), counts.shape) + rng.normal(
        0, 0.03 * light, counts.shape
    )
    weight = pixel_weight(np.full((1, 3), gain / 100), light, gain, misfit=0.02, floor=0.03)
    assert weight * counts.var(axis=0) == pytest.approx(np.ones((1, 3)), rel=0.04)


def test_a_fit_with_priors_is_the_gaussian_posterior():
    rng, widths = np.random.default_rng(0), np.array([3.0, 0.2, 0.0])
    design, values = rng.normal(size=(7, 3)), rng.normal(size=(7, 2))
    coefficients, covariance, evidence = fit_with_priors(design.T @ design, design.T @ values, widths)
    prior = np.diag(widths**2)
    of_values = np.eye(7) + design @ prior @ design.T
    gain = prior @ design.T @ np.linalg.inv(of_values)
    np.testing.assert_allclose(coefficients, gain @ values, atol=1e-12)
    np.testing.assert_allclose(covariance, prior - gain @ design @ prior, atol=1e-12)
    with_terms, without = (
        multivariate_normal(cov=one).logpdf(values.T).sum() for one in (of_values, np.eye(7))
    )
    assert evidence == pytest.approx(with_terms - without)


def test_clean_points_give_weighted_least_squares():
    rng = np.random.default_rng(0)
    x, errors = rng.uniform(-1, 1, 30), rng.uniform(0.1, 1, 30)
    y = 2 * x + 1 + rng.normal(0, 0.5 * errors)
    fit = robust_fit(np.vander(x, 2), y, errors)
    line, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    np.testing.assert_allclose(fit.coefficients, line)
    np.testing.assert_allclose(fit.covariance, covariance)
    without_first = np.polyfit(x[1:], y[1:], 1, w=1 / errors[1:])
    assert fit.held_out[0] == pytest.approx(y[0] - np.polyval(without_first, x[0]))


def test_blunders_and_gaps_are_left_out_and_the_scatter_is_found():
    rng = np.random.default_rng(1)
    x, errors = rng.uniform(-1, 1, 1000), 10 ** rng.uniform(-3, -1, 1000)
    y = 2 * x + 1 + rng.normal(0, np.hypot(errors, 0.01))
    y[:200] += 3
    y[200], errors[201] = np.nan, np.inf
    fit = robust_fit(np.vander(x, 2), y, errors)
    assert not fit.used[:202].any() and fit.used[202:].all()
    assert fit.scatter == pytest.approx(0.01, rel=0.1)
    assert np.all(np.abs(fit.coefficients - [2, 1]) < 3 * np.sqrt(np.diag(fit.covariance)))


def test_a_blunder_with_the_smallest_error_does_not_win():
    values, errors = np.array([0.3, 0.01, -0.01, 0.0, 0.005]), np.array([1e-4, 0.01, 0.01, 0.01, 0.01])
    assert robust_fit(np.ones((5, 1)), values, errors).used.tolist() == [False, True, True, True, True]


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="2 coefficients"):
        robust_fit(np.eye(2), np.array([1.0, np.nan]), np.ones(2))

"""Changes to a PSF against analytic ones, and a Monte Carlo of the brighter-fatter correction."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from responses import response, sightings
from scenephot._core.numerics import MMAG_PER_FRACTION, monomials
from scenephot._stages.effects.growth import FLUX_LOSS, PEAK, QUANTITIES, measure_growth
from scenephot._stages.effects.sizes import fit_sizes
from scenephot._stages.effects.warping import psf_derivatives, warped_psf
from scenephot._stages.scene.stars import measure_star
from scenephot.plugin import Stamps
from scenephot_plugins.effects.brighter_fatter import BrighterFatter, fattening
from scenephot_plugins.solvers.dsp import DirectPhotometry

HALF, NOISE, GAIN = 11, 30.0, 1.6


def moffat(fwhm, centre, oversample=1):
    offsets = np.arange(-HALF * oversample, HALF * oversample + 1) / oversample
    dx, dy = offsets - centre.T[..., None]
    width = (fwhm[:, None, None] / 2) ** 2 / (2 ** (1 / 3) - 1)
    return 2 / (np.pi * width) * (1 + (dx[:, None] ** 2 + dy[..., None] ** 2) / width) ** -3


def stamps_of(data, fwhm, centre, oversample=1):
    each = np.ones(len(fwhm))
    return Stamps(
        data=data,
        weight=np.full(data.shape, NOISE**-2),
        psf=moffat(fwhm, centre, oversample),
        oversample=np.full(len(fwhm), oversample),
        centre=centre,
        jacobian=each[:, None, None] * np.eye(2),
        scale=each,
        gain=GAIN * each,
        fwhm=fwhm,
        saturated=each < 0,
        psf_error=0.01 * each,
        noise_factor=each,
    )


@pytest.mark.parametrize(("fwhm", "oversample"), [(3.5, 1), (1.6, 2)])
def test_a_warped_psf_and_its_derivatives_are_the_analytic_ones(fwhm, oversample):
    fwhm, centre, shift = np.array([fwhm]), np.array([[0.3, -0.4]]), np.array([[0.1, -0.2]])
    stamps = stamps_of(np.zeros((1, 23, 23)), fwhm, centre, oversample)
    true = moffat(1.02 * fwhm, centre + shift, oversample)
    miss = warped_psf(stamps, np.array([0.02]), shift) - true
    assert np.abs(miss).max() < 0.03 * np.abs(true - stamps.psf).max()
    changes = [(fwhm, centre + [1e-4, 0]), (fwhm, centre + [0, 1e-4]), (fwhm * (1 + 1e-4), centre)]  # noqa: RUF005
    for found, change in zip(psf_derivatives(stamps), changes, strict=True):
        numerical = (moffat(*change) - stamps.source_image()) / 1e-4
        assert np.abs(found - numerical).max() < 0.05 * np.abs(numerical).max()


def test_fattening_spreads_the_light_and_keeps_it():
    image = moffat(np.array([4.0]), np.zeros((1, 2)))
    change = fattening(image)
    assert change[0, HALF, HALF] < 0 < change[0, HALF, HALF + 5]
    assert abs(change.sum()) < 1e-6 * np.abs(change).sum()
    assert np.allclose(fattening(3 * image), 9 * change, rtol=1e-4, atol=1e-9)


def moved_borders(image):
    """Pixel borders move with a potential that falls as r^-0.6, which is not the one that is fitted."""
    y, x = np.mgrid[-22:23, -22:23]
    potential = np.array(
        [ndimage.convolve(one, (x**2 + y**2 + 2.0) ** -0.3, mode="constant") for one in image]
    )
    flows = [image * np.gradient(potential, axis=axis) for axis in (1, 2)]
    return image + 6e-7 * (np.gradient(flows[0], axis=1) + np.gradient(flows[1], axis=2))


def growth_of(stamps):
    return measure_growth(DirectPhotometry(), ([BrighterFatter()], sightings(len(stamps))), stamps)


def fitted_to(sizes, points, use="auto"):
    """The brighter-fatter effect and the frames' own terms, from each star's `growth_of`."""
    table = np.stack(sizes, axis=-1)
    patterns = [(BrighterFatter(use=use), table[QUANTITIES, :, :, None, None])]
    (effect,), own = fit_sizes(0, np.ones(table.shape[1], bool), table[:QUANTITIES], patterns, points)
    return effect, own


def faint_target_bias(switch, frames=6, stars=24, targets=6):
    """In mmag, of targets 5 magnitudes fainter than the stars. Noise comes in pairs of opposite sign."""
    rng = np.random.default_rng(0)
    fwhm, points = rng.uniform(3.3, 4.5, frames), rng.uniform(-1, 1, (stars, 2))

    def observed(flux):
        centre = rng.uniform(-0.5, 0.5, (frames, 2))
        image = moved_borders(flux * moffat(fwhm, centre))
        noise = rng.normal(0, np.sqrt(NOISE**2 + image / GAIN))
        # As a PSF that was fitted to bright stars, this one is too wide for faint ones.
        return [stamps_of(image + sign * noise, 1.008 * fwhm, centre) for sign in (1, -1)]

    flux = np.geomspace(1.5e5, 1.2e6, stars)
    bright, faint = [observed(one) for one in flux], [observed(np.median(flux) / 100) for _ in range(targets)]
    sizes = [np.mean([growth_of(one) for one in pair], 0) for pair in bright]
    effect, own = fitted_to(sizes, points, switch)

    def measured(pair, point):
        effects = response(frames, effect, growth=own.coefficients @ monomials(point, 2))
        return np.mean(
            [measure_star(DirectPhotometry(), effects, replace(one, fwhm=fwhm))[0] for one in pair]
        )

    of_stars = np.mean([measured(*star) for star in zip(bright, points, strict=True)] / flux)
    of_targets = np.mean([measured(pair, np.zeros(2)) for pair in faint]) / (np.median(flux) / 100)
    return -MMAG_PER_FRACTION * (of_targets / of_stars - 1)


def test_a_target_five_magnitudes_fainter_than_the_stars_is_unbiased_only_with_the_term():
    with_term, without = faint_target_bias("auto"), faint_target_bias(False)
    assert abs(with_term) < 1 and without < -4


def star(flux, growth=0.0, frames=4, seed=0):
    rng = np.random.default_rng(seed)
    fwhm, centre = np.full(frames, 3.5), rng.uniform(-0.5, 0.5, (frames, 2))
    image = flux * moffat(fwhm * (1 + growth), centre)
    return stamps_of(rng.normal(image, np.sqrt(NOISE**2 + image / GAIN)), fwhm, centre)


def test_one_bright_star_that_is_wide_does_not_show_the_effect_but_all_of_them_do():
    flux = np.r_[np.geomspace(2e4, 6e4, 19), 1e6]
    points = np.random.default_rng(1).uniform(-1, 1, (len(flux), 2))

    def found(growth):
        sizes = [growth_of(star(*one, seed=seed)) for seed, one in enumerate(zip(flux, growth, strict=True))]
        return fitted_to(sizes, points)[0]

    assert not found(0.02 * (flux == flux.max())).applied
    flux = np.geomspace(2e4, 1e6, len(flux))
    assert found(0.02 * flux / flux.max()).applied


def test_a_stars_peak_is_taken_from_the_frames_that_show_it():
    stamps = star(3e5)
    stamps.weight[1:], stamps.data[1:] = 0, 0
    peak = growth_of(stamps)[PEAK, 0]
    assert peak == pytest.approx(stamps.data[0].max(), rel=0.03)


@pytest.mark.parametrize("nominal_flux", [None, np.full(4, 1e6)])
def test_the_flux_that_a_wide_star_loses_is_what_the_solver_loses(nominal_flux):
    plain, wide = (replace(star(1e7, growth), nominal_flux=nominal_flux) for growth in (0.0, 0.01))
    solver, effects = DirectPhotometry(reject_outliers=False), response(4)
    loss = (1 - measure_star(solver, effects, wide)[0] / measure_star(solver, effects, plain)[0]) / 0.01
    assert growth_of(plain)[FLUX_LOSS] == pytest.approx(loss, rel=0.05)

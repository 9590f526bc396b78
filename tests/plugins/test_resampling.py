"""What RSP adds: resampling, its correlated noise, and kernels."""

import numpy as np
import pytest
from scipy import ndimage

from scenephot._core.affine import affine
from scenephot._core.frame import Frame
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.reduction import reduce_pixels
from scenephot._stages.series.mapping import Mapping
from scenephot._testing.simulator.gaussians import Gaussians, draw
from scenephot.plugin import Layout, Scene
from scenephot_plugins.psf.moffat_residual import MoffatResidual
from scenephot_plugins.solvers.kernel import fit_kernel, kernel_at
from scenephot_plugins.solvers.resampling import resample
from scenephot_plugins.solvers.rsp import ResampledPhotometry

SIZE, NOISE, IDENTITY = 420, 10.0, np.eye(3, 2, -1)
STARS = np.mgrid[70:351:40, 70:351:40].reshape(2, -1).T + np.random.default_rng(0).uniform(-3, 3, (64, 2))
FLUX = np.geomspace(2e5, 1e4, len(STARS))


def turned(degrees, zoom=1.0):
    cos, sin = zoom * np.cos(np.radians(degrees)), zoom * np.sin(np.radians(degrees))
    linear = np.array([[cos, sin], [-sin, cos]])
    return np.vstack([SIZE / 2 + 0.3 - np.full(2, SIZE / 2) @ linear, linear])


def frame_of(sigma, seed=IDENTITY, flux=FLUX, noise_seed=0, dead=None, shown=None):
    """`shown` replaces the pixels once the frame is reduced."""
    covariance = np.tile(sigma**2 * np.eye(2), (len(STARS), 1, 1))
    light = draw(Gaussians(flux, affine(seed, STARS), covariance), SIZE)
    data = np.random.default_rng(noise_seed).normal(light, NOISE).astype(np.float32)
    bad, model = np.zeros(data.shape, bool), MoffatResidual()
    reduction = reduce_pixels(Pixels(data, bad, None), 1e9, 1e9, model, 128, 6.0)
    data = data if shown is None else shown.astype(np.float32)
    if dead:
        bad[dead] = True
    return Frame(
        lambda window: Pixels(data[window].copy(), bad[window].copy(), None),
        reduction,
        model,
        Mapping(seed),
        1.0,
        0.0,
    )


@pytest.mark.parametrize(("degrees", "zoom"), [(0, 1.0), (37, 1.0), (180, 0.8)])
def test_resampling_conserves_flux_and_position(degrees, zoom):
    pixel = np.round(STARS[:5]).astype(int)
    patches = resample(frame_of(1.6, turned(degrees, zoom)), pixel, 10).data
    assert np.allclose(patches.sum(axis=(1, 2)), FLUX[:5], atol=4 * NOISE * 21)
    assert np.allclose(
        [ndimage.center_of_mass(patch)[::-1] for patch in patches], STARS[:5] - pixel + 10, atol=0.03
    )


def test_pixels_that_touch_a_dead_one_are_dead():
    patch = resample(frame_of(1.6, turned(0), dead=(200, 200)), np.array([[200, 200]]), 6).weight[0]
    assert not patch[5:7, 5:7].any()
    assert np.count_nonzero(patch == 0) <= 16


def test_the_kernel_has_the_scale_and_the_seeing_gap_despite_variable_stars():
    flux = 0.8 * FLUX * np.where(np.arange(len(FLUX)) % 16 == 1, 1.3, 1)
    fitted = fit_kernel(frame_of(2.3, turned(20), flux, 1), frame_of(1.5), 150, 2)
    steady = fit_kernel(frame_of(2.3, turned(20), 0.8 * FLUX, 1), frame_of(1.5), 150, 2)
    assert steady["kernel_sum"] == pytest.approx(0.8, abs=0.008)  # the wings make it noisy by 0.0025
    assert fitted["kernel_sum"] == pytest.approx(steady["kernel_sum"], abs=0.001)
    assert fitted["kernel_objects"] <= len(FLUX) - 4
    kernels = kernel_at(fitted, np.array([[100.0, 100.0], [330.0, 250.0]]), (SIZE, SIZE))
    assert np.allclose(kernels.sum(axis=(1, 2)), 1)
    stars = [
        draw(Gaussians(np.ones(1), np.full((1, 2), 15.0), s**2 * np.eye(2)[None]), 31) for s in (1.5, 2.3)
    ]
    assert np.abs(ndimage.convolve(stars[0], kernels[0]) - stars[1]).max() < 0.01 * stars[1].max()


def test_few_objects_get_a_constant_kernel():
    assert fit_kernel(frame_of(2.0, noise_seed=1), frame_of(1.5), 4, 2)["kernel_degree"] == 0


def test_errors_allow_for_the_correlation_that_resampling_makes():
    """A coarser camera gives four reference pixels the noise of one."""
    solver, reference, seed = ResampledPhotometry(reject_outliers=False), frame_of(3.0), turned(25, 0.5)
    blank = np.random.default_rng(5).normal(0, NOISE, (SIZE, SIZE))
    prepared = solver.prepare(frame_of(1.7, seed, noise_seed=1), reference)
    places = np.mgrid[-150:571:36, -150:571:36].reshape(2, -1).T.astype(float)
    places = places[np.hypot(*(places - SIZE / 2).T) < 370]
    prepared |= {"kernel": prepared["kernel"][:1], "kernel_degree": np.array(0)}
    stamps = solver.cut(frame_of(1.7, seed, shown=blank), reference, prepared, places, Layout(12, 0, 1))
    count = len(stamps)
    fit = solver.fit(Scene(stamps, np.ones(count, bool), False, False, np.zeros(count)))
    assert np.mean(fit.flux**2 / fit.covariance.diagonal()) == pytest.approx(1, abs=4 * np.sqrt(2 / count))
    assert np.mean(fit.flux**2 / fit.sky_covariance.diagonal()) == pytest.approx(
        1, abs=4 * np.sqrt(2 / count)
    )

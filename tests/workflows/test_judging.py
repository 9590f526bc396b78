"""From a table of fakes to a verdict."""

import numpy as np
import pytest
from astropy.table import Table

from scenephot import fit_scene
from scenephot._workflows.injection.judging import judge


def verdict_on(measured, snr, host=1.0):
    each = np.ones(len(measured))
    columns = {
        "band": ["r"] * len(each),
        "method": ["model"] * len(each),
        "star": 0 * each,
        "host_inferred": 0 * each,
        "snr": snr * each,
        "chip": [""] * len(each),
        "host_surface_brightness": host * each,
    }
    columns |= dict.fromkeys(("ratio", "iq", "flux", "host_flux", "position_error", "psf_bias_mmag"), each)
    return judge(Table(columns | {"measured_ratio": measured}), np.zeros((2, 3)), 1.0)[0].figures


def test_fitting_the_position_makes_a_flux_too_bright_and_that_is_taken_out():
    y, x = np.mgrid[-8:9, -8:9]
    psf, snr, rng = np.exp(-(x**2 + y**2) / 6) / (6 * np.pi), 10.0, np.random.default_rng(0)
    flux = snr / np.sqrt(np.sum((psf - psf.mean()) ** 2))
    excess = []  # over the fit at the true position, which is unbiased and shares most of the noise
    for data in rng.normal(flux * psf, 1, (200, 1, *psf.shape)):
        free, fixed = (
            fit_scene(data, 1.0, psf[None], [True], fit_position=free, fit_host=False).flux[0]
            for free in (True, False)
        )
        excess.append((free - fixed) / flux)
    assert np.mean(excess) == pytest.approx(+1 / snr**2, rel=0.2)
    assert verdict_on(1 + np.array(excess), snr)["bias_mmag"] == pytest.approx(0, abs=2.5)


@pytest.mark.parametrize(
    ("mmag", "expected"),
    [
        (0.5, "came back 0.50 ± 1.00 mmag too bright. At 95% confidence, the trial allows from 1.5 mmag too "
         "faint to 2.5 mmag too bright. This is"),
        (2.75, "from 0.8 mmag too bright to 4.7 mmag too bright. That suggests a bias"),
        (-4.0, "from 6.0 mmag too faint to 2.0 mmag too faint. Fluxes are biased low."),
    ],
)  # fmt: skip
def test_the_verdict_gives_the_direction_and_the_interval(mmag, expected):
    snr = 1085.736 / 20  # 400 such fakes give 1 mmag
    scatter = np.tile([-1, 1], 200) / snr * np.sqrt(399 / 400)
    found = verdict_on(1 + 1 / snr**2 + mmag / 1085.736 + scatter, snr)
    assert found["bias_mmag"] == pytest.approx(mmag) and expected in found["verdict"]
    assert found["bias_interval_mmag"] == pytest.approx([mmag - 1.966, mmag + 1.966], abs=0.01)


def test_a_bias_on_bright_hosts_alone_is_told_apart():
    rng = np.random.default_rng(0)
    host, snr = rng.permutation(np.geomspace(1, 1000, 600)), 100.0
    measured = 1 + 1 / snr**2 + rng.normal(0, 1 / snr, 600) - 0.005 * (host > 100)
    found = verdict_on(measured, snr, host)
    thirds = found["by_host_brightness"]
    assert [third["bias_mmag"] for third in thirds] == pytest.approx([0, 0, -5.4], abs=2.3)
    assert [third["host_surface_brightness"] for third in thirds] == pytest.approx(
        [3.16, 31.6, 316], rel=0.02
    )
    assert "brightest third of the hosts, they came back" in found["verdict"]

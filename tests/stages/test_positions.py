"""The sign and size of the bias from a position's noise, by simulation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from scenephot._stages.scene.positions import Measured
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenes import FRAMES, Planted


def test_a_position_from_the_same_pixels_makes_fluxes_too_bright_and_one_from_others_too_faint():
    planted = Planted(flux=250.0, host=0.0, offset=np.zeros(2), on=np.ones(FRAMES, bool))
    solver, own, transferred = DirectPhotometry(reject_outliers=False), [], []
    for seed in range(120):
        scene = replace(planted.scene(seed), fit_host=False)
        free, true = solver.fit(scene), solver.fit(replace(scene, fit_position=False))
        share = planted.flux / true.covariance.diagonal()
        share /= share @ planted.flux
        own.append(share @ (free.flux - true.flux))
        # Another band, without noise, measured at that position.
        psf = planted.source(free.offset, half=scene.stamps.psf.shape[-1] // 2)
        other = replace(scene, stamps=replace(scene.stamps, data=planted.light, psf=psf), fit_position=False)
        transferred.append(share @ solver.fit(other).flux - 1)

    snr = (share @ true.covariance @ share) ** -0.5
    stated = Measured(None, {"r": SimpleNamespace(snr=snr)}, {}, ("r",)).position_bias
    assert stated("r") == pytest.approx(np.mean(own), rel=0.3) and np.mean(own) > 0
    assert stated("other") == pytest.approx(np.mean(transferred), rel=0.3) and np.mean(transferred) < 0

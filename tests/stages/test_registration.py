"""A frame is matched against its header only on strong evidence."""

from types import SimpleNamespace

import numpy as np
import pytest

from scenephot._inputs.plate import Plate
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.registration import register

PLATE = Plate(np.array([150.0, 2.0]), np.full(2, 500.0), np.diag([-1.0, 1.0]) / 3600)
STARS = np.random.default_rng(0).uniform(100, 500, (6, 2))


def exposure(label, position):
    info = SimpleNamespace(label=label, plate=PLATE, shape=(1000, 1000))
    found = SimpleNamespace(position=position, flux=np.ones(len(position)))
    return Exposure(info, SimpleNamespace(objects=found, stars=found, fwhm=3.0))


@pytest.mark.parametrize(("objects", "shift", "matched"), [(2, 3, True), (2, 60, False), (6, 400, True)])
def test_two_objects_confirm_a_header_but_do_not_overrule_it(objects, shift, matched):
    frames = [exposure(str(number), STARS + 0.1 * number) for number in range(4)]
    registered = register([*frames, exposure("odd", STARS[:objects] + np.array([shift, 0]))])[1]
    assert len(registered) == 4 + matched

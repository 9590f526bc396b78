"""Responses that are made by hand, for tests that need no series."""

from dataclasses import replace

import numpy as np

from scenephot._stages.calibration.zero_point import LocalZeroPoint
from scenephot._stages.scene.response import Acting, Response
from scenephot._stages.series.flux_scale import Ratios
from scenephot.plugin import Sightings


def sightings(rows, **changes):
    each = np.ones(rows)
    seen = Sightings(
        camera="camera",
        mjd=60000 * each,
        pixel=np.full((rows, 2), 50.0),
        extent=np.full((rows, 2), 100),
        focal_plane=np.zeros((rows, 2)),
        on_chip=np.ones((rows, 1), bool),
        in_flat_period=np.ones((rows, 1), bool),
        pixel_scale=0.2 * each,
        zenith=np.zeros((rows, 2)),
        sky=1000 * each,
        flux=each,
        color=0 * each,
    )
    return replace(seen, **changes)


def response(frames, *effects, camera=None, **changes):
    """One that does nothing but for the fitted `effects` that are in use, and the `changes`."""
    camera, turn = np.zeros(frames, int) if camera is None else camera, np.tile(np.eye(2), (frames, 1, 1))
    plain = Response(
        ratios=Ratios.exact(np.ones(frames), camera, 0).field,
        effects=tuple(
            Acting(one, np.arange(frames), sightings(frames), one.of_stars, turn)
            for one in effects
            if one.applied
        ),
        zero_point=LocalZeroPoint.absent(frames),
        point=np.zeros(2),
        color=np.zeros(frames),
        median_color=0.0,
        flux=None,
        growth=np.zeros(frames),
        flux_loss=np.ones(frames),
    )
    return replace(plain, **changes)

"""The step that looks for light that varies about some places of one band, on the workers."""

from dataclasses import replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.limits import MAX_STAMP_RADIUS
from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.residuals import PSF_FWHMS, evenly_spread
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.targets import scene_of
from scenephot._stages.scene.variability import find_variables


def variables_about(context: Context, band: Band, positions: Array, radius: float) -> list[Array]:
    """For each of `positions` (n, 2), the places within about `radius` that vary; all on the reference."""
    series, none = band.series, np.zeros((0, 2))
    margin = PSF_FWHMS * float(np.median(series.fwhm))
    wide = max(min(radius + margin, MAX_STAMP_RADIUS), band.stamping.radius)
    photometer = Photometer(context, series, replace(band.stamping, radius=wide))
    frames, alone = band.frames[evenly_spread(len(band.frames))], np.zeros(len(positions), bool)
    what = f"the sky about targets in {series.band}"
    try:
        with photometer.cut(frames, lambda _: positions, alone, what) as store:
            camera = series.camera[store.frames]
            jobs = [
                (band.response(at, np.nan, None, store.frames), camera, wide - margin) for at in positions
            ]
            found = photometer.fit(store, _variables, jobs, what)
    except Unusable:
        return [none] * len(positions)
    return [none if isinstance(one, str) else at + one for at, one in zip(positions, found, strict=True)]


def _variables(_: Solver, job: tuple[Response, Array, float], stamps: Stamps) -> Array:
    response, camera, radius = job
    return find_variables(scene_of(stamps, response, camera, np.zeros(len(stamps), bool)), radius)

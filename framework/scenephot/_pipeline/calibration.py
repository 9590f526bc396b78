"""The step that puts all patches of sky on one calibration, once their stars are measured."""

from dataclasses import replace

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._pipeline.execution.context import Context
from scenephot._stages.calibration.calibrators import calibrate
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.stars import tie_frames
from scenephot._stages.survey.anchors import Anchors
from scenephot._stages.survey.joining import joined_patches
from scenephot._stages.survey.solution import Solved, solve_cameras


def calibrate_patches(
    context: Context, tables: dict[Band, Array], catalog: StarCatalog | None
) -> dict[Band, Band]:
    """For each band that has its first ratios and its stars' table, the band as it measures targets."""
    solved = solve_cameras(list(tables), context.components.effects, catalog)
    tied = {band: _tied(context, band, table, solved[band]) for band, table in tables.items()}
    if not (catalog and (options := context.config.calibration)):
        return tied
    calibrated: dict[Band, Band] = {}
    for units in joined_patches({tied[band]: solved[band] for band in tables}):
        system = catalog.system(next(iter(units)).series.band)
        bands, warnings = calibrate(units, catalog, system, options.color, context.components.corrections)
        calibrated |= zip(units, bands, strict=True)
        context.warnings.extend(warnings)
    return {band: calibrated[tied[band]] for band in tables}


def _tied(context: Context, band: Band, table: Array, solved: list[Solved]) -> Band:
    change = np.zeros(table.shape[1:])
    anchors = Anchors.unknown(len(change), len(band.series.cameras), len(band.series.color))
    for one in solved:
        frames, camera = one.view.frames, one.view.camera
        change[frames], anchors.ratio[frames] = one.change, one.ratio
        anchors.flux[camera], anchors.variance[camera] = one.outside
    effects = (*band.effects, *(effect for one in solved for effect in one.effects))
    band = replace(band, effects=effects, scale_modes=tuple(one.modes for one in solved if one.modes))
    band, warnings = tie_frames(band, table, change, anchors)
    context.warnings.extend(warnings)
    return band

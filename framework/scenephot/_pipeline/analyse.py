"""The order of the stages, from headers to measured targets."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from scenephot._core.errors import InputError, commonest
from scenephot._inputs.archives.store import FetchError
from scenephot._inputs.target import Target
from scenephot._pipeline.excluded_stars import exclude_stars
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.execution.unpacking import unpacked_once
from scenephot._pipeline.frames import reduce_frames
from scenephot._pipeline.inputs import read_inputs
from scenephot._pipeline.locating import locate_fields
from scenephot._pipeline.search import variables_about
from scenephot._pipeline.series import align_fields
from scenephot._pipeline.stars import measure_stars
from scenephot._pipeline.targets import measure_targets
from scenephot._results.analysis import Analysis, Inputs
from scenephot._results.cameras import camera_warnings
from scenephot._results.warnings import resampling_warnings, run_warnings, why_unmeasured
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured, measure_field
from scenephot._stages.scene.target_colors import with_own_colors
from scenephot._stages.scene.unresolved import without_unresolved_light

TABLE_MODULES = ("astropy.table", "astropy.io.misc.yaml")  # what writing an ECSV file imports


def analyse(context: Context, with_targets: bool = True) -> Analysis:
    """Headers → sky, stars and PSF → astrometry → ratios and zero points → the targets' scenes."""
    with context.timed("inputs"):
        inputs = unpacked_once(_read_or_reduce_ahead(context), context.scratch)
    context.warnings.extend(inputs.warnings)
    with context.timed("frames"), context.workers.importing(*TABLE_MODULES):
        reduced = reduce_frames(context, inputs)
    with context.timed("series"):
        inputs, reduced = locate_fields(context, inputs, reduced)
        fields, unaligned = align_fields(context, inputs, reduced)
        if inputs.excluded_stars:
            reduced = exclude_stars(context, inputs, reduced, fields)
            fields, unaligned = align_fields(context, inputs, reduced)
    with context.timed("stars"):
        bands_by_field, unscaled = measure_stars(context, fields, inputs.catalog)
    with context.timed("targets"):
        outcomes = list[Measured]()
        for field, own in zip(fields, bands_by_field, strict=True) if with_targets else ():
            outcomes += _measure_field(context, own, field.targets, inputs.position_bands)

    bands = _by_name(bands_by_field)
    set_aside = _unused(unaligned | inputs.unreadable | reduced.reasons | unscaled, list(bands.values()))
    if not bands:
        raise InputError(f"none of the frames can be used. {commonest(set_aside)}")
    order = {target.name: index for index, target in enumerate(inputs.targets)}
    outcomes.sort(key=lambda one: order[one.target.name])
    unmeasured = inputs.rejected | {
        one.target.name: why_unmeasured(one) for one in outcomes if not one.curves
    }
    analysis = Analysis(
        inputs, reduced, bands, set_aside, [one for one in outcomes if one.curves], unmeasured
    )
    if context.components.solver.resamples:
        context.warnings.extend(resampling_warnings(analysis))
    context.warnings.extend([*camera_warnings(analysis), *run_warnings(analysis)])
    return analysis


def _read_or_reduce_ahead(context: Context) -> Inputs:
    """If an archive fails, the frames are reduced all the same, and a later run has only the rest to do."""
    try:
        return read_inputs(context.config, context.components, context.workers, context.cache.parent)
    except FetchError as error:
        bare = context.another(context.config.model_copy(update={"calibration": None, "templates": None}))
        with suppress(InputError):
            reduce_frames(bare, read_inputs(bare.config, bare.components, bare.workers))
        raise FetchError(
            f"{error}.\nEarlier results and the frames' reductions are kept. Run again later, or name "
            "another source or a file; `--set calibration=null` or `--set templates=null` runs without it"
        ) from None


def _measure_field(
    context: Context, bands: list[Band], targets: Sequence[Target], position_bands: Sequence[str] | None
) -> list[Measured]:
    def measure(targets: Sequence[Target]) -> list[Measured]:
        measured = measure_field(
            bands,
            targets,
            position_bands,
            partial(measure_targets, context),
            partial(variables_about, context),
        )
        return [without_unresolved_light(one) for one in measured]

    measured, warnings = with_own_colors(targets, measure)
    context.warnings.extend(warnings)
    return measured


def _by_name(bands_by_field: list[list[Band]]) -> dict[str, Band]:
    return {
        f"{band.series.band}@{number}" if number > 1 else band.series.band: band
        for number, bands in enumerate(bands_by_field, 1)
        for band in bands
    }


def _unused(reasons: dict[str, str], bands: list[Band]) -> dict[str, str]:
    """A frame that one field cannot use may serve another, and is then not set aside."""
    used = {band.series.exposures[frame].info.label for band in bands for frame in band.frames}
    return {label: reason for label, reason in reasons.items() if label not in used}

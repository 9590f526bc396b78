"""The order of the stages, from headers to measured targets."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from scenephot._errors import InputError, Unusable
from scenephot._pipeline.context import Context
from scenephot._pipeline.doubts import doubts, why_unmeasured
from scenephot._pipeline.frames import Reduced, reduce_frames
from scenephot._pipeline.inputs import Inputs, commonest, read_inputs
from scenephot._pipeline.photometer import Photometer
from scenephot._pipeline.positions import Measured, measure_field
from scenephot._pipeline.series import align_fields
from scenephot._pipeline.stars import Band, measure_band


@dataclass(frozen=True)
class Analysis:
    """All that a run found."""

    inputs: Inputs
    reduced: Reduced
    bands: dict[str, Band]  # by the band's name, with @2, @3... for further fields
    set_aside: dict[str, str]  # why a frame was not used, by label
    measured: list[Measured]  # the targets that have a light curve
    unmeasured: dict[str, str]  # why the others have none, by name


def analyse(context: Context, measure_targets: bool = True) -> Analysis:
    with context.timed("inputs"):
        inputs = read_inputs(context.config, context.workers)
    context.warnings.extend(inputs.warnings)
    with context.timed("frames"):
        reduced = reduce_frames(context, inputs)
    with context.timed("series"):
        fields, set_aside = align_fields(context, inputs, reduced)
    set_aside |= inputs.unreadable | reduced.reasons

    bands, outcomes = dict[str, Band](), list[Measured]()
    for number, field in enumerate(fields, 1):
        own = []
        for series in field.series:
            try:
                with context.timed("stars"):
                    band = measure_band(Photometer(context, series), inputs.catalog)
            except Unusable as reason:
                set_aside |= {exposure.info.label: str(reason) for exposure in series.exposures}
                continue
            set_aside |= {series.exposures[frame].info.label: why for frame, why in band.failures.items()}
            bands[series.band + f"@{number}" * (number > 1)] = band
            own.append(band)
        with context.timed("targets"):
            if measure_targets:
                outcomes += measure_field(own, field.targets, context.config.photometry.position_bands)
    for band in bands.values():  # a frame that one field cannot use may serve another
        for frame in band.frames:
            set_aside.pop(band.series.exposures[frame].info.label, None)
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
    context.warnings.extend(_warnings(analysis, context))
    return analysis


def _warnings(analysis: Analysis, context: Context) -> list[str]:
    """The gravest first."""
    warnings = [f"{name} was not measured: {reason}" for name, reason in analysis.unmeasured.items()]
    warnings += [f"{one.target.name} {doubt}" for one in analysis.measured for doubt in doubts(one)]
    if analysis.set_aside:
        count = len(analysis.set_aside)
        warnings.append(
            f"{count} frame{'s were' if count > 1 else ' was'} set aside; frames.ecsv gives the reasons"
        )
    if not context.config.calibration:
        warnings.append(
            "there is no catalog, so fluxes are instrumental: counts on each band's reference frame"
        )
    exposures = analysis.reduced.exposures.values()
    counts = Counter(note for e in exposures for note in (*e.info.notes, *e.reduction.notes))
    notes = defaultdict(list)
    for note, count in counts.items():
        notes[count].append(note)
    return warnings + [
        f"On {count} of {len(exposures)} frames: {' '.join(text)}" for count, text in notes.items()
    ]

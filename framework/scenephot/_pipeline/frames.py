"""The per-frame stage: every frame that holds a target is reduced, or taken from the cache."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._config.components import Components
from scenephot._config.models import Frames
from scenephot._core.component import blamed
from scenephot._core.errors import PluginError, Unusable
from scenephot._core.numerics import Array
from scenephot._core.psf import PSFModel
from scenephot._inputs.fits.pixels import read_ahead, read_pixels, read_psf_image
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.cache import CachedFrame, Entry, Unreduced
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.links import link_frames
from scenephot._results.analysis import Inputs, Reduced
from scenephot._stages.frame.noise_pattern import noise_pattern
from scenephot._stages.frame.reduction import NO_STARS, FirstGuess, NoPSF, reduce_pixels
from scenephot._stages.frame.starless import StarlessPSF
from scenephot._stages.frame.stars import is_among
from scenephot._stages.series.copies import SAME_TIME, find_copies
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.gains import with_gain_of, with_shared_gains
from scenephot._stages.series.recurrence import Sightings, compare_frames
from scenephot._stages.series.starless import MANY_STARS, is_self_sufficient

STARRY_SHARE = 0.5  # of a field's frames; if no more show a star, all are measured without
Outcome = tuple[CachedFrame | Unreduced, bool]
"""A frame's reduction or the reason that there is none, and whether it came from the cache."""


@dataclass(frozen=True)
class Job:
    """One frame to reduce."""

    info: FrameInfo
    following: Path
    stars: Array | None  # (n, 2) pixels that the series has shown to hold stars, if it has
    excluded: Array  # (n, 2) pixels of stars that the PSF must not use
    starless: bool  # its PSF is not to come from stars


def reduce_frames(context: Context, inputs: Inputs) -> Reduced:
    """Each frame alone; then again those whose stars the other frames show to be defects."""
    outcomes = _reduce_all(context, inputs, dict.fromkeys(inputs.needed), {}, "Reducing frames")
    stars = _better_stars(context, inputs, outcomes) if context.components.psf.needs_stars else {}
    outcomes |= _reduce_all(context, inputs, stars, {}, "Reducing frames again")
    if context.components.psf.needs_stars and not context.components.solver.resamples:
        bare = dict.fromkeys(_without_stars(inputs, outcomes))
        outcomes |= _reduce_all(context, inputs, bare, {}, "Reducing frames without stars", starless=True)
    exposures, patterns, reasons = {}, [], {}
    for index, (outcome, _) in outcomes.items():
        if isinstance(outcome, Unreduced):
            reasons[inputs.frames[index].label] = outcome.reason
        else:
            exposures[index] = Exposure(inputs.frames[index], outcome.reduction)
            patterns.append(outcome.noise_pattern)
    indices = list(exposures)
    copies = find_copies(list(exposures.values()), patterns, inputs.targets)
    for copy, original in copies.items():
        info, first = exposures.pop(indices[copy]).info, inputs.frames[indices[original]]
        reasons[info.label] = f"it is a copy of {first.label}: the two have the same noise"
        if abs(info.mjd - first.mjd) > SAME_TIME or info.band_group != first.band_group:
            context.warnings.append(
                f"{info.label} and {first.label} are one exposure, yet differ in time or band; "
                "only the second is used, so check that its header is the right one"
            )
    cached = frozenset(index for index, (_, from_cache) in outcomes.items() if from_cache)
    return Reduced(with_shared_gains(exposures), reasons, cached, stars)


def reduce_without(
    context: Context, inputs: Inputs, reduced: Reduced, excluded: Mapping[int, Array]
) -> Reduced:
    """With some frames reduced again, so that their PSFs do not use the stars at the `excluded` pixels."""
    stars = {index: reduced.known_stars.get(index) for index in excluded}
    outcomes = _reduce_all(context, inputs, stars, excluded, "Fitting PSFs again")
    exposures, reasons = dict(reduced.exposures), dict(reduced.reasons)
    for index, (outcome, _) in outcomes.items():
        before = exposures[index]
        if isinstance(outcome, Unreduced):
            reasons[exposures.pop(index).info.label] = outcome.reason
        else:
            exposures[index] = replace(before, reduction=with_gain_of(outcome.reduction, before.reduction))
    fresh = {index for index, (_, from_cache) in outcomes.items() if not from_cache}
    return replace(reduced, exposures=exposures, reasons=reasons, cached=reduced.cached - fresh)


def _reduce_all(
    context: Context,
    inputs: Inputs,
    stars: Mapping[int, Array | None],
    excluded: Mapping[int, Array],
    title: str,
    starless: bool = False,
) -> dict[int, Outcome]:
    """Of the frames whose indices are the keys of `stars`."""
    frames = [inputs.frames[index] for index in stars]
    following = [info.path for info in frames[1:] + frames[-1:]]
    task = partial(_reduce, context.components, context.config.frames, context.cache)
    jobs = [
        Job(info, after, stars[index], excluded.get(index, NO_STARS), starless or info.alert is not None)
        for index, info, after in zip(stars, frames, following, strict=False)
    ]
    return dict(zip(stars, context.workers.map(task, jobs, title), strict=True))


def _better_stars(context: Context, inputs: Inputs, outcomes: dict[int, Outcome]) -> dict[int, Array]:
    guesses = {}
    for index, (outcome, _) in outcomes.items():
        if inputs.frames[index].alert:
            continue
        if isinstance(outcome, CachedFrame):
            guesses[index] = FirstGuess(outcome.reduction.objects, outcome.reduction.stars.index)
        elif outcome.guess:
            guesses[index] = outcome.guess
    stars = dict[int, Array]()
    for field in inputs.fields:
        own = {
            index: Sightings(inputs.frames[index], guesses[index])
            for index in field.frames
            if index in guesses
        }
        compare_frames(list(own.values()), partial(link_frames, context, purpose="recurrence"))
        stars |= {index: found for index, one in own.items() if len(found := one.better_stars())}
    return stars


def _without_stars(inputs: Inputs, outcomes: dict[int, Outcome]) -> Iterator[int]:
    """The frames of fields that hold too few stars for a PSF, if their headers say all else that is needed.

    Where some frame of a field shows many stars, the others are clouded. A space telescope's PSF is too far
    from any simple shape.
    """
    for field in inputs.fields:
        frames = {index: inputs.frames[index] for index in field.frames if not inputs.frames[index].alert}
        counts = np.array([_field_stars(info, outcomes[i][0], field.targets) for i, info in frames.items()])
        if frames and counts.max() < MANY_STARS and np.mean(counts > 0) <= STARRY_SHARE:
            for index, info in frames.items():
                if is_self_sufficient(info) and not info.reader.psf_advice(info.image.header):
                    yield index


def _field_stars(info: FrameInfo, outcome: CachedFrame | Unreduced, targets: Sequence[Target]) -> int:
    """How many stars a frame shows besides the targets."""
    if isinstance(outcome, Unreduced):
        return 0
    stars, radec = outcome.reduction.stars.position, np.array([(one.ra, one.dec) for one in targets])
    places = info.plate.to_pixel(radec) if info.plate else NO_STARS
    return int(np.count_nonzero(~is_among(stars, places, outcome.reduction.fwhm)))


def _reduce(components: Components, options: Frames, cache: Path, job: Job) -> Outcome:
    info = job.info
    try:
        with blamed(components.psf):
            psf = components.psf.for_frame(info.path, info.hdu, info.image.header)
        entry = Entry(cache, info, options, psf, job.stars, job.excluded, job.starless)
        if (outcome := entry.load()) is not None:
            return outcome, True
        pixels = read_pixels(info)
        read_ahead(job.following)
        try:
            starless = _starless_psf(psf, info) if job.starless and psf.needs_stars else None
            reduction = reduce_pixels(
                pixels,
                info.gain,
                info.saturation,
                starless.model if starless else psf,
                box=options.sky_box,
                threshold=options.detection_sigma,
                known_stars=job.stars,
                excluded_stars=job.excluded,
            )
            reduction = starless.marked(reduction) if starless else reduction
            outcome = CachedFrame(reduction, noise_pattern(pixels.data, pixels.bad, reduction.stars.position))
        except Unusable as reason:
            outcome = Unreduced(str(reason), reason.guess if isinstance(reason, NoPSF) else None)
        except (ArithmeticError, ValueError) as error:
            raise Unusable(f"its reduction failed ({type(error).__name__}: {error})") from error
    except (Unusable, PluginError) as error:  # these may pass, so they are not cached
        return Unreduced(str(error)), False
    entry.store(outcome)
    return outcome, False


def _starless_psf(model: PSFModel, info: FrameInfo) -> StarlessPSF:
    fwhm = info.seeing / info.plate.scale if info.seeing and info.plate else None
    return StarlessPSF.of(model, read_psf_image(info), fwhm)

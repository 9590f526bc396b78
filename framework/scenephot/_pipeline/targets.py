"""The step that measures a field's targets in one band, on the workers."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.limits import MAX_STAMP_RADIUS
from scenephot._core.numerics import Array
from scenephot._core.scene import Stamps
from scenephot._core.solver import Solver
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.photometer import Photometer
from scenephot._results.files.atomic import replacing
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.chips import frames_of
from scenephot._stages.scene.groups import Group, extent, find_groups
from scenephot._stages.scene.other_bands import host_frames, in_terms_of, place_on
from scenephot._stages.scene.search import Outcomes
from scenephot._stages.scene.targets import Curve, GroupJob, Pictures, Request, measure_curves

RECUT = 1.0  # reference pixels: a source found farther than this from its nominal position is cut again
RECUT_WEIGHTED = (
    0.03  # the same where weights hold a source's noise: off centre, they magnify any misplacement
)


def measure_targets(context: Context, band: Band, requests: Sequence[Request]) -> Outcomes:
    """For each wanted target and each of its companions, a curve or why there is none."""
    outcomes = _measure_once(context, band, requests)
    limit = RECUT_WEIGHTED if band.series.nominal_flux else RECUT

    def recentred(request: Request) -> Request:
        curve = outcomes.get(request.target)
        position = curve.position if isinstance(curve, Curve) else request.position
        return replace(request, position=position, wanted=np.hypot(*(position - request.position)) > limit)

    # The groups stay as they were, so that each covariance between members comes from one fit.
    return outcomes | _measure_once(context, band, [recentred(request) for request in requests], requests)


def _measure_once(
    context: Context, band: Band, requests: Sequence[Request], grouped_as: Sequence[Request] = ()
) -> Outcomes:
    if not any(request.wanted for request in requests):
        return {}
    positions = np.array([request.position for request in grouped_as or requests])
    deblends = context.components.solver.deblends
    groups, apart = find_groups(positions, band.stamping.radius, float(np.median(band.series.fwhm)), deblends)
    alike: dict[tuple[int, float], list[Group]] = defaultdict(list)
    for group in groups:
        if any(requests[index].wanted for index in group.members):
            sources = [requests[index] for index in group.sources]
            alike[len(sources), _radius(band, sources)].append(group)

    outcomes: Outcomes = {}
    for (_, radius), some in alike.items():
        fitted = _fit_groups(
            context, band, [[requests[index] for index in group.sources] for group in some], radius
        )
        for group, curves in zip(some, fitted, strict=True):
            for index, curve in zip(group.members, curves, strict=False):
                if isinstance(curve, Curve):
                    others = {requests[other].target.name: why for other, why in apart[index].items()}
                    curve = replace(curve, apart=others, shared={} if group.guests else curve.shared)
                outcomes[requests[index].target] = curve
    return outcomes


def _centre(group: Sequence[Request]) -> Array:
    return extent(np.array([request.position for request in group]))[0]


def _radius(band: Band, group: Sequence[Request]) -> float:
    """Of stamps that hold every member's own, in reference pixels."""
    wider = np.ceil(extent(np.array([request.position for request in group]))[1])
    return float(min(band.stamping.radius + wider, max(band.stamping.radius, MAX_STAMP_RADIUS)))


def _fit_groups(
    context: Context, band: Band, groups: Sequence[Sequence[Request]], radius: float
) -> list[list[Curve | str]]:
    """Groups of one size. Each is cut about its centre and, unless it is a lone target, about each member."""
    photometer = Photometer(context, band.series, replace(band.stamping, radius=radius))
    size, what = len(groups[0]), f"targets in {band.series.band}"
    each = size + (size > 1)
    positions = np.array(
        [at for group in groups for at in (_centre(group), *(one.position for one in group))[:each]]
    )
    alone = np.repeat([size == 1 and group[0].target.host == "none" for group in groups], each)
    try:
        with photometer.cut(band.frames, lambda _: positions, alone, what) as store:
            off = context.config.photometry.measure_off
            jobs = [
                replace(GroupJob.of(band, group, _centre(group), store.frames, off), other_band=hosts)
                for group, hosts in zip(groups, _host_stamps(context, band, groups, radius), strict=True)
            ]
            fitted = photometer.fit(store, partial(_measure_and_store, context.scratch), jobs, what, each)
    except Unusable as reason:
        return [[str(reason)] * size] * len(groups)
    return [
        [c if isinstance(c, str) else _with_losses(c, band, store.failures) for c in curves]
        for curves in ([curves] * size if isinstance(curves, str) else curves for curves in fitted)
    ]


def _with_losses(curve: Curve, band: Band, uncut: dict[int, str]) -> Curve:
    """A chip of a mosaic that lies elsewhere on the sky is no loss to the target."""
    own = frames_of(band.series, curve.position[None])[0]
    return replace(
        curve, left_out={frame: why for frame, why in (curve.left_out | uncut).items() if own[frame]}
    )


def _host_stamps(
    context: Context, band: Band, groups: Sequence[Sequence[Request]], radius: float
) -> list[Stamps | None]:
    """For each group that has a `host_band`, that band's stamps of the same sky."""
    hosts: list[Stamps | None] = [None] * len(groups)
    alike: dict[tuple[Band, tuple[int, ...]], list[int]] = defaultdict(list)
    for index, group in enumerate(groups):
        other = next((one.host_band for one in group if one.host_band), None)
        if other and len(frames := host_frames(other, [one.target for one in group])):
            alike[other, tuple(frames)].append(index)
    for (other, own), indices in alike.items():
        places, jacobians = place_on(
            other.series, band.series, np.array([_centre(groups[i]) for i in indices])
        )
        zoom = band.series.tie.plate.scale / other.series.tie.plate.scale
        photometer = Photometer(context, other.series, replace(other.stamping, radius=radius * zoom))
        alone, what = np.zeros(len(indices), bool), f"hosts in {other.series.band}"
        with suppress(Unusable), photometer.cut(np.array(own), lambda _: places, alone, what) as store:  # noqa: B023
            for index, place, jacobian, stamps in zip(
                indices, places, jacobians, store.read(0, len(indices)), strict=True
            ):
                hosts[index] = in_terms_of(
                    other.response(place, np.nan, None, store.frames).for_host(stamps), jacobian
                )
    return hosts


def _measure_and_store(scratch: Path, solver: Solver, job: GroupJob, *stamps: Stamps) -> list[Curve | str]:
    outcomes = measure_curves(solver, job, *stamps)
    return [curve if isinstance(curve, str) else _stored(scratch, curve) for curve in outcomes]


def _stored(scratch: Path, curve: Curve) -> Curve:
    archive = scratch / f"{uuid.uuid4().hex}.npz"
    with replacing(archive) as path:
        np.savez(path, **vars(curve.pictures()))
    return replace(curve, pictures=partial(_load_pictures, archive))


def _load_pictures(path: Path) -> Pictures:
    with np.load(path) as archive:
        return Pictures(**archive)

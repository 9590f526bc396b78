"""A group of targets in one band, most often a group of one: from its stamps to its light curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._core.scene import Scene, Stamps
from scenephot._core.solver import Solver
from scenephot._inputs.target import Target
from scenephot._stages.calibration.nightly import find_nights
from scenephot._stages.scene.apertures import StarApertures
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.error_terms import Errors, budget_of
from scenephot._stages.scene.groups import Apart, as_source
from scenephot._stages.scene.measurement import SHINES_OUTSIDE, Measurement, measure_group, typical_fwhm
from scenephot._stages.scene.residuals import find_leftovers
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.structure import without_intruder

PASSBAND_ERROR = 0.005  # of a galaxy's light between cameras beyond their colour terms, from emission lines
UNKNOWN_PASSBAND_ERROR = 0.03  # where no colour term is known; real cameras' differ by about this much
LISTED_FWHMS = 0.5  # what varies within this distance of a target is that target


@dataclass(frozen=True)
class Request:
    """A target to be measured in one band."""

    target: Target
    position: Array  # (2,) on the band's reference
    fit_position: bool
    wanted: bool = True  # if False, it is fitted only if it is in a wanted target's group
    host_band: Band | None = None  # another band, whose frames show its host without it


@dataclass(frozen=True)
class Pictures:
    data: Array  # (frames, n, n) in each frame's counts
    model: Array
    weight: Array
    host: Array  # (n, n) in reference counts; empty where no host was fitted


@dataclass(frozen=True)
class Curve:
    """One target in one band. Fluxes are in counts of the band's reference frame."""

    frames: Array  # that were fitted, as indices in the series
    on: Array  # (frames,)
    flux: Array  # (on,)
    errors: Errors
    sky_covariance: Array
    host_flux: Array  # (on,)
    host_brightness: float  # per reference pixel
    scale: Array  # (on,) each frame's counts per reference count, for this source
    flags: Array  # (on,)
    position: Array  # (2,) on the reference
    position_covariance: Array | None  # None unless the position was fitted in this band
    snr: float
    off_chi2: float
    left_out: dict[int, str]  # by index in the series
    off: Array | None  # (2, frames that are off) flux and error, if they were asked for
    pictures: Callable[[], Pictures]  # they are large, so a run keeps them on disk until they are asked for
    host_fitted: bool = False
    host_inferred: bool = False  # from a prior, more than from frames without the source
    unresolved_share: float = 0.0  # of any unresolved host light under it, which its fluxes hold
    on_nucleus: bool = False  # the host peaks under it
    constant_light: bool = False  # the residuals show some that the model lacks
    variables: Array = field(default_factory=lambda: np.zeros((0, 2)))  # unlisted ones, on the reference
    shared: dict[str, Array] = field(default_factory=dict)  # the solver's covariance with each companion
    apart: dict[str, Apart] = field(default_factory=dict)  # targets that overlap it, fitted without it

    @property
    def covariance(self) -> Array:
        """(on, on) of the fluxes, from every term of the budget."""
        return self.errors.budget.covariance

    @property
    def shines_outside(self) -> bool:
        """Whether frames outside its window were left out because the source was there."""
        return SHINES_OUTSIDE in self.left_out.values()


@dataclass(frozen=True)
class Member:
    """What goes with one target's stamps."""

    target: Target
    position: Array
    fit_position: bool
    on: Array
    response: Response
    nucleus_known: bool  # its `host_mag` will be subtracted


@dataclass(frozen=True)
class GroupJob:
    """What goes with a group's stamps."""

    members: tuple[Member, ...]
    centre: Array  # (2,) of the stamps, on the reference
    frames: Array  # as indices in the series
    mjd: Array
    camera: Array
    apertures: StarApertures
    measure_off: bool
    other_band: Stamps | None = None

    @classmethod
    def of(
        cls, band: Band, requests: Sequence[Request], centre: Array, frames: Array, measure_off: bool
    ) -> "GroupJob":
        series, members = band.series, []
        for one in requests:
            response = band.response(one.position, band.color_of(one.target)[frames], None, frames)
            on = series.is_on(one.target)[frames]
            known = bool(band.zero_point and one.target.host_mag_in(series.group))
            members.append(
                Member(one.target, one.position, one.fit_position, on, response, nucleus_known=known)
            )
        return cls(
            members=tuple(members),
            centre=centre,
            frames=frames,
            mjd=series.mjd[frames],
            camera=series.camera[frames],
            apertures=band.apertures.select(frames),
            measure_off=measure_off,
        )


def measure_curves(solver: Solver, job: GroupJob, shared: Stamps, *own: Stamps) -> list[Curve | str]:
    """Each member's curve, or why it has none. A lone target's `own` stamps are the `shared` ones, and
    omitted.
    """
    saturated = [stamps.saturated for stamps in own or (shared,)]
    scene = _scene(job, shared, own)
    outcomes = measure_group(solver, scene, saturated)
    if job.members[0].response.follows_flux:
        members = zip(job.members, outcomes, strict=True)
        job = replace(job, members=tuple(_with_its_light(one, found) for one, found in members))
        scene = _scene(job, shared, own)
        outcomes = measure_group(solver, scene, saturated)
    if not own and not isinstance(outcomes[0], str):
        scene, outcomes[0] = without_intruder(solver, scene, outcomes[0])
    off = _off_fluxes(solver, scene, saturated, job.mjd) if job.measure_off else [None] * len(outcomes)
    fitted = {
        index: job.members[index].position + found.fit.offset
        for index, found in enumerate(outcomes)
        if not isinstance(found, str)
    }
    return [
        found if isinstance(found, str) else _curve(job, index, found, fitted, off[index])
        for index, found in enumerate(outcomes)
    ]


def scene_of(stamps: Stamps, response: Response, camera: Array, on: Array) -> Scene:
    """Of a lone source whose position and host are fitted, from stamps as they were cut.

    `camera` and `on` have a value for each frame.
    """
    stamps, errors = response.for_host(stamps), response.scale_errors
    if np.ptp(camera):
        doubt = UNKNOWN_PASSBAND_ERROR if stamps.scale_by_color is None else PASSBAND_ERROR
        stamps = replace(stamps, passband=camera, passband_error=np.full(len(stamps), doubt))
    return Scene(
        stamps,
        on,
        fit_position=True,
        fit_host=True,
        scale_error=np.sqrt(errors.covariance.diagonal()),
        scale_covariance=errors.covariance if errors.columns else None,
        needs_by_shift=response.shift_covariance is not None,
    )


def _scene(job: GroupJob, shared: Stamps, own: Sequence[Stamps]) -> Scene:
    members = job.members
    scene = scene_of(shared, members[0].response, job.camera, np.any([one.on for one in members], axis=0))
    group = tuple(
        as_source(
            one.response.applied(its), scene.stamps, one.position - job.centre, one.on, one.fit_position
        )
        for one, its in zip(members, own, strict=False)
    )
    known = np.array([one.nucleus_known for one in members])
    return replace(
        scene,
        fit_position=any(one.fit_position for one in members),
        fit_host=any(one.target.host == "fit" for one in members),
        group=group,
        # Another band's host holds the nucleus too, which would then be subtracted twice.
        other_band=None if known.any() else job.other_band,
        nucleus_known=known,
    )


def _with_its_light(member: Member, found: Measurement | str) -> Member:
    """With the response to the light at its place on each frame, its host's included."""
    if isinstance(found, str):
        return member
    light = np.full(len(member.on), np.median(found.host_flux))
    light[found.rows[found.scene.on]] += found.fit.flux
    return replace(member, response=replace(member.response, flux=light))


def _curve(
    job: GroupJob, index: int, found: Measurement, fitted: dict[int, Array], off: Array | None
) -> Curve:
    """Of one member, given the positions of all that were `fitted`."""
    fit, stamps, on = found.fit, found.scene.stamps, found.scene.on
    host = np.zeros((0, 0)) if fit.host is None else fit.host
    pictures = Pictures(stamps.data, fit.model.astype(np.float32), found.weight, host)
    variables, constant_light = np.zeros((0, 2)), False
    if index == min(fitted):  # the residuals are the whole group's, and are told of once
        leftovers = find_leftovers(found)
        variables, constant_light = (
            job.members[index].position + leftovers.variables,
            leftovers.constant_light,
        )
        distance = np.linalg.norm(variables[:, None] - np.array(list(fitted.values())), axis=2)
        variables = variables[distance.min(axis=1) > LISTED_FWHMS * typical_fwhm(stamps)]
    return Curve(
        frames=job.frames[found.rows],
        on=on,
        flux=fit.flux,
        errors=budget_of(
            found,
            job.members[index].response,
            job.members[0].response.scale_errors,
            job.apertures,
            isolated=len(job.members) == 1 and not found.scene.fit_host,
        ),
        sky_covariance=fit.sky_covariance,
        host_flux=found.host_flux,
        host_brightness=found.host_brightness,
        scale=stamps.scale[on],
        flags=found.flags()[on],
        position=fitted[index],
        position_covariance=fit.offset_covariance if found.scene.fit_position else None,
        snr=found.snr,
        off_chi2=found.off_chi2(),
        left_out={int(job.frames[row]): reason for row, reason in found.left_out.items()},
        off=None if off is None else off[:, found.rows[~on]],
        pictures=lambda: pictures,
        host_fitted=found.scene.fit_host,
        host_inferred=found.host_inferred,
        unresolved_share=found.unresolved_share,
        on_nucleus=fit.on_nucleus is not None and bool(fit.on_nucleus[0]),
        constant_light=constant_light,
        variables=variables,
        shared={
            job.members[other].target.name: block for other, block in found.shared.items() if other in fitted
        },
    )


def _off_fluxes(solver: Solver, scene: Scene, saturated: Sequence[Array], mjd: Array) -> list[Array | None]:
    """For each source, flux and error (2, frames) where it is off; NaN where they cannot be measured.

    The flux is freed on every other "off" night while the rest hold the host, and then the two swap.
    """
    tables: list[Array | None] = []
    for index, source in enumerate(scene.sources):
        off, table = ~source.on, np.full((2, len(mjd)), np.nan)
        nights = find_nights(mjd[off])
        halves = (nights if nights.any() else np.arange(len(nights))) % 2
        for half in (0, 1) if halves.any() or (off.any() and not scene.fit_host) else ():
            freed = np.zeros(len(off), bool)
            freed[off] = halves == half
            group = tuple(replace(one, on=one.on | freed) if one is source else one for one in scene.group)
            try:
                again = measure_group(solver, replace(scene, on=scene.on | freed, group=group), saturated)[
                    index
                ]
            except Unusable:
                continue
            if not isinstance(again, str):
                rows, fit = again.rows[again.scene.on], again.fit
                table[:, rows[freed[rows]]] = np.array([fit.flux, fit.covariance.diagonal() ** 0.5])[
                    :, freed[rows]
                ]
        tables.append(table)
    return tables

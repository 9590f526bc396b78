"""Cutting and fitting sources on one series, on the workers."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.errors import PluginError, Unusable, commonest
from scenephot._core.frame import Frame
from scenephot._core.numerics import Array, Parameters, median
from scenephot._core.psf import PSFModel
from scenephot._core.scene import Layout, Stamps
from scenephot._core.solver import Solver
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._inputs.frame_info import FrameInfo
from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.execution.store import Store, write_stamps
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.scene.band import Stamping
from scenephot._stages.scene.fitted_psf import with_psf_changes
from scenephot._stages.scene.trimming import layout_for, windowed, without_neighbours
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.series import Series

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
BATCH_BYTES = 64e6  # of stamps that a worker reads at once
BATCHES_PER_WORKER = 4  # at least, so that none is left to finish alone


@dataclass(frozen=True)
class _View:
    """What a worker needs to open a frame."""

    info: FrameInfo
    reduction: Reduction
    mapping: Mapping
    ratio: float
    jitter: float  # the astrometric floor over the FWHM

    def for_color(self, psf: PSFModel, color: float) -> "_View":
        with blamed(psf):
            parameters = psf.for_color(self.reduction.psf, color)
        return (
            self if parameters is None else replace(self, reduction=replace(self.reduction, psf=parameters))
        )

    def open(self, psf: PSFModel) -> Frame:
        return Frame(
            partial(read_pixels, self.info),
            self.reduction,
            psf,
            self.mapping,
            self.ratio,
            self.jitter,
        )


@dataclass(frozen=True)
class _Rule:
    """How every frame is cut."""

    solver: Solver
    psf: PSFModel
    reference: _View
    layout: Layout
    radius: float
    nominal_flux: float
    alone: Array
    color: float | None  # of the median star; None if the colours are not a catalog's
    psf_is_fitted: bool  # in the scene, so that the stamps need `psf_changes`


_FrameJob = tuple[int, _View, Parameters | None, Array]  # its index, what the solver prepared, the positions


@dataclass(frozen=True)
class _Cut:
    """What cutting one frame leaves, besides its file."""

    record: np.dtype[Any]
    prepared: Parameters
    scale: float


class Photometer:
    """Cuts by one rule. `stamping` takes in what the solver prepares for each frame, and its scale."""

    def __init__(self, context: Context, series: Series, stamping: Stamping) -> None:
        self.context, self.series = context, series
        self.stamping = Stamping(stamping.radius, dict(stamping.prepared), stamping.scale.copy())

    def _view(self, frame: int) -> _View:
        exposure, mapping = self.series.exposures[frame], self.series.astrometry.mappings[frame]
        jitter = self.series.astrometry.floors[frame] / self.series.fwhm[frame]
        return _View(exposure.info, exposure.reduction, mapping, self.series.ratio[frame], jitter)

    def _rule(self, alone: Array) -> _Rule:
        series, components, radius = self.series, self.context.components, self.stamping.radius
        resamples = components.solver.resamples
        zoom = np.array([1.0 if resamples else mapping.zoom for mapping in series.astrometry.mappings])
        return _Rule(
            solver=components.solver,
            psf=components.psf,
            reference=self._view(series.reference),
            layout=layout_for(radius, series.fwhm, zoom, hosted=not alone.all()),
            radius=radius,
            nominal_flux=series.nominal_flux,
            alone=alone,
            color=None if series.instrumental_color else series.median_color,
            psf_is_fitted=series.psf_covariance is not None,
        )

    @contextmanager
    def cut(
        self, frames: Array, positions: Callable[[int], Array], alone: Array, what: str
    ) -> Iterator[Store]:
        """Stamps of sources at `positions(frame)` (sources, 2). Those that are `alone` have no host."""
        series, stamping, folder = self.series, self.stamping, self.context.scratch / uuid.uuid4().hex
        rule = self._rule(alone)
        task = partial(_cut, rule, folder)
        jobs = [(i, self._view(i), stamping.prepared.get(i), positions(i)) for i in frames.tolist()]
        outcomes = dict(
            zip(frames.tolist(), self.context.workers.map(task, jobs, f"Cutting {what}"), strict=True)
        )
        failures = {frame: outcome for frame, outcome in outcomes.items() if isinstance(outcome, str)}
        done = {frame: outcome for frame, outcome in outcomes.items() if not isinstance(outcome, str)}
        if not done:
            raise Unusable(commonest({series.exposures[i].info.label: why for i, why in failures.items()}))
        if len(records := {outcome.record for outcome in done.values()}) > 1:
            raise PluginError(
                f"solver plugin '{rule.solver.name}' cut stamps whose shapes differ between frames"
            )
        for frame, outcome in done.items():
            stamping.prepared[frame], stamping.scale[frame] = outcome.prepared, outcome.scale
        try:
            yield Store(folder, records.pop(), np.array(list(done)), failures)
        finally:
            self.context.discard(folder)

    def fit(
        self,
        store: Store,
        function: Callable[..., Outcome],
        jobs: Sequence[Job],
        what: str,
        sources_each: int = 1,
    ) -> list[Outcome | str]:
        """function(solver, job, *stamps) for each job, or why it failed. Jobs take the sources in order."""
        workers = self.context.workers
        in_memory = BATCH_BYTES / max(store.bytes_per_source * sources_each, 1)
        size = max(1, int(min(in_memory, len(jobs) / workers.count / BATCHES_PER_WORKER)))
        batches = [(start * sources_each, jobs[start : start + size]) for start in range(0, len(jobs), size)]
        task = partial(_fit, self.context.components.solver, store, function, sources_each)
        return [outcome for batch in workers.map(task, batches, f"Fitting {what}") for outcome in batch]


def _cut(rule: _Rule, folder: Path, job: _FrameJob) -> _Cut | str:
    index, view, prepared, positions = job
    solver, frame, base = rule.solver, view.open(rule.psf), rule.reference.open(rule.psf)
    try:
        with blamed(solver):
            prepared = solver.prepare(frame, base) if prepared is None else prepared
            stamps = windowed(_in_color(rule, view, prepared, positions), rule.radius)
        if rule.psf_is_fitted:
            stamps = with_psf_changes(stamps, rule.psf, view.reduction, frame.locate(positions), rule.layout)
    except (Unusable, PluginError) as error:
        return str(error)
    stamps = without_neighbours(stamps, frame, view.reduction, positions, rule.alone)
    if rule.nominal_flux:
        stamps = replace(stamps, nominal_flux=np.full(len(stamps), rule.nominal_flux))
    return _Cut(write_stamps(stamps, folder / str(index)), prepared, median(stamps.scale))


def _in_color(rule: _Rule, view: _View, prepared: Parameters, positions: Array) -> Stamps:
    """The solver's stamps. If the PSF model follows colour, they are the median star's, with a derivative."""

    def cut(frame: _View, reference: _View) -> Stamps:
        return rule.solver.cut(
            frame.open(rule.psf), reference.open(rule.psf), prepared, positions, rule.layout
        )

    colors = () if rule.color is None else (rule.color, rule.color + 1)
    pairs = [(view.for_color(rule.psf, color), rule.reference.for_color(rule.psf, color)) for color in colors]
    if all(frame is view for frame, _ in pairs):
        return cut(view, rule.reference)
    stamps, redder = (cut(*pair) for pair in pairs)
    return replace(stamps, psf_by_color=redder.psf - stamps.psf)


def _fit(
    solver: Solver,
    store: Store,
    function: Callable[..., Outcome],
    each: int,
    batch: tuple[int, Sequence[Any]],
) -> list[Outcome | str]:
    first, jobs = batch
    stamps, outcomes = store.read(first, each * len(jobs)), list[Outcome | str]()
    for index, job in enumerate(jobs):
        try:
            outcomes.append(function(solver, job, *stamps[each * index : each * (index + 1)]))
        except (Unusable, PluginError) as error:
            outcomes.append(str(error))
    return outcomes

"""A PSF for frames that have no star, fitted in the scene from the source and its host.

Each frame has seven unknowns: the four of `PSFModel.from_shape`, a shift in x and y, and the logarithm of
its flux scale. They are fitted together, since a host's residuals mix them, and under Gaussian priors. A
host shows how the frames differ. Only a point source shows what they share, which the prior holds otherwise.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.numerics import FWHM_PER_SIGMA, Array, Parameters
from scenephot._core.psf import PSFModel
from scenephot._core.scene import Layout, Stamps
from scenephot._core.solver import Solver
from scenephot._stages.frame.modelling import FittedPSF
from scenephot._stages.frame.reduction import NO_STARS, Reduction
from scenephot._stages.frame.starless import FWHM_RANGE
from scenephot._stages.scene.measurement import Flag, measure
from scenephot._stages.scene.shifts import ShiftJob
from scenephot._stages.scene.targets import scene_of
from scenephot._stages.series.series import Series
from scenephot._stages.series.starless import with_pointing

SIZE, SHAPE, SHIFT, SCALE, UNKNOWNS = 0, slice(0, 4), slice(4, 6), 6, 7
# The priors' widths: of each frame's own error, and of one that all frames share. A shift is in FWHMs.
#                        size  e₁    e₂    wings x     y     scale
OWN_WIDTHS = np.array([0.10, 0.08, 0.08, 0.04, 0.10, 0.10, 0.02])
SHARED_WIDTHS = np.array([0.15, 0.05, 0.05, 0.06, 0.00, 0.00, 0.00])
UNKNOWN_SEEING = 0.3  # in place of a frame's own width in size, where its header has no seeing
TEMPLATE_SCALE = 0.05  # and in scale: a survey matches its template to each frame less well than that
LONGEST_STEP = 2.0  # own widths, in one round
LOWEST, HIGHEST = np.array([[np.log(FWHM_RANGE[0]), -1, -1, 0.05], [np.log(FWHM_RANGE[1]), 1, 1, 0.6]])
DIFFERENCE = 0.01  # the step of the numerical derivatives, in each unknown's own unit
STAR_SIZE, STAR_SIGMA = 0.1, 2.0  # a star is within so much of the PSF's ln size, and so many of its errors
Equations = tuple[Array, Array]


@dataclass(frozen=True)
class SceneFrames:
    """What is known of each frame's unknowns.

    Attributes
    ----------
    first, values : (frames, 7)
        The prior's mean, and the present estimate. A frame that brings its own PSF has no shape to fit.
    widths : (frames, 7)
        Of each frame's own prior.
    prior, covariance : (7 × frames, 7 × frames)
        Before the pixels are seen, and after.
    """

    first: Array
    values: Array
    widths: Array
    prior: Array
    covariance: Array

    @classmethod
    def guessed(cls, series: Series) -> Self:
        """From the headers. A frame with no seeing starts from the others' median."""
        assert series.pointing
        shapes = [exposure.reduction.psf_shape for exposure in series.exposures]
        free = np.array([len(shape) > 0 for shape in shapes])
        stated = free & [bool(exposure.info.seeing) for exposure in series.exposures]
        first = np.zeros((len(shapes), UNKNOWNS))
        first[free, SHAPE] = [shape for shape in shapes if len(shape)]
        first[:, SHIFT] = series.pointing.errors[:, :2]
        if stated.any():
            first[~stated, SIZE] = np.median(first[stated, SIZE])

        own, shared = (np.tile(widths, (len(shapes), 1)) for widths in (OWN_WIDTHS, SHARED_WIDTHS))
        own[~stated, SIZE], own[series.template, SCALE] = UNKNOWN_SEEING, TEMPLATE_SCALE
        own[:, SHIFT] *= np.median(series.fwhm)
        widths = own.copy()
        own[~free, SHAPE] = shared[~free, SHAPE] = 0
        columns = (shared[..., None] * np.eye(UNKNOWNS)).reshape(-1, UNKNOWNS)
        prior = np.diag(own.ravel() ** 2) + columns @ columns.T
        return cls(first, first, widths, prior, prior)

    def refitted(self, equations: Iterable[Equations]) -> Self:
        """After one Gauss-Newton step, from what each object shows on frames cut with `values`."""
        normal, pull = (np.sum(part, axis=0) for part in zip(*equations, strict=True))
        covariance = np.linalg.solve(np.eye(len(pull)) + self.prior @ normal, self.prior)
        from_first = (self.values - self.first).ravel()
        step = (covariance @ (pull + normal @ from_first) - from_first).reshape(self.values.shape)
        step /= np.maximum(np.abs(step / self.widths).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        values = self.values + step
        values[:, SHAPE] = np.clip(values[:, SHAPE], LOWEST, HIGHEST)
        return replace(self, values=values, covariance=(covariance + covariance.T) / 2)

    def distance_from(self, other: Self) -> float:
        """The largest difference in any unknown that is fitted, over its error."""
        error = np.sqrt(self.covariance.diagonal().clip(0))
        return float(np.max(np.abs(self.values - other.values).ravel()[error > 0] / error[error > 0]))

    def shows_a_star(self, as_point: Equations) -> bool:
        """Whether an object that was fitted with no host has the PSF's size. A galaxy would be wider."""
        normal, pull = as_point
        passed = np.linalg.inv(np.eye(len(pull)) + normal @ self.covariance)
        wider = np.tile(np.eye(UNKNOWNS)[SIZE], len(self.values))
        if not (information := wider @ passed @ normal @ wider) > STAR_SIZE**-2:
            return False
        excess = abs(wider @ passed @ pull) / information
        return bool(excess < min(STAR_SIZE, STAR_SIGMA / np.sqrt(information)))

    def applied_to(self, series: Series, model: PSFModel, unsettled: float = 0.0) -> Series:
        """The series from the headers, with these PSFs, places and scales. See `with_pointing`."""
        assert series.pointing
        exposures = tuple(
            replace(exposure, reduction=_with_shape(exposure.reduction, model, shape))
            for exposure, shape in zip(series.exposures, self.values[:, SHAPE], strict=True)
        )
        fitted = replace(
            series,
            tracks=replace(series.tracks, exposures=exposures),
            ratio=series.ratio * np.exp(self.values[:, SCALE]),
            psf_covariance=self.covariance.reshape(2 * self.values.shape),
        )
        errors = np.c_[self.values[:, SHIFT], series.pointing.errors[:, 2:]]
        return with_pointing(fitted, replace(series.pointing, errors=errors), unsettled)


def needs_psf(series: Series) -> bool:
    """Whether some frame's PSF is only a guess."""
    return any(len(exposure.reduction.psf_shape) for exposure in series.exposures)


def with_psf_changes(stamps: Stamps, model: PSFModel, frame: Reduction, at: Array, layout: Layout) -> Stamps:
    """One frame's stamps of sources `at` (sources, 2), with their PSFs' derivatives by its unknowns."""
    dx, dy = layout.psf_offsets - stamps.centre.T[..., None]
    changes = np.zeros((len(stamps), UNKNOWNS, *stamps.psf.shape[1:]), np.float32)
    with blamed(model):
        for index, step in enumerate(DIFFERENCE / 2 * np.eye(len(frame.psf_shape))):
            more, less = (_parameters(model, frame.psf_shape + sign * step) for sign in (1, -1))
            changes[:, index] = (model.draw(more, at, dx, dy) - model.draw(less, at, dx, dy)) / DIFFERENCE
        changes[:, SHIFT] = -np.einsum(
            "sab,sayx->sbyx", stamps.jacobian, model.gradient(frame.psf, at, dx, dy)
        )
    changes[:, SCALE] = stamps.psf
    return replace(stamps, psf_changes=changes)


def measure_psf(solver: Solver, job: tuple[ShiftJob, bool], stamps: Stamps) -> Equations:
    """One object's equations for all frames' unknowns. With the job comes whether the object has a host.

    Raises `Unusable` for a supposed star that the PSF does not fit.
    """
    landmark, hosted = job
    scene = scene_of(stamps, landmark.response, landmark.camera, landmark.on)
    found = measure(solver, replace(scene, fit_host=hosted, fit_position=landmark.is_target or not hosted))
    if found.fit.psf_equations is None:
        raise Unusable(f"solver '{solver.name}' cannot fit a PSF in the scene; use dsp, or supply the PSF")
    if not (hosted or landmark.is_target) and (found.flags() & Flag.POOR_FIT).any():
        raise Unusable("it is not a lone star")
    rows = (UNKNOWNS * found.rows[:, None] + np.arange(UNKNOWNS)).ravel()
    normal, pull = np.zeros((UNKNOWNS * len(stamps),) * 2), np.zeros(UNKNOWNS * len(stamps))
    normal[np.ix_(rows, rows)], pull[rows] = found.fit.psf_equations
    return normal, pull


def _with_shape(reduction: Reduction, model: PSFModel, shape: Array) -> Reduction:
    if not len(reduction.psf_shape):
        return reduction
    with blamed(model):
        psf = FittedPSF(model, _parameters(model, shape), NO_STARS)
    iq = psf.image_quality(np.array([reduction.shape[::-1]]) / 2, np.exp(shape[SIZE]) / FWHM_PER_SIGMA)
    return replace(reduction, psf=psf.parameters, psf_shape=shape, iq=iq)


def _parameters(model: PSFModel, shape: Array) -> Parameters:
    parameters = model.from_shape(shape)
    assert parameters is not None, "the frame was reduced with them"
    return parameters

"""One camera's measurements of stars in one band, from all patches of sky, as one list."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scenephot._core.numerics import TINY, Array
from scenephot._stages.scene.band import Band
from scenephot._stages.series.ratios import LEVEL, TERMS
from scenephot._stages.survey.star_numbers import star_numbers

LEVEL_SPREAD = 0.02  # between the chips of an exposure, beyond their response; generous, as thin cloud adds
LEAST_WIDTH = 1e-4  # a frame's term with a narrower prior is left out
LEAST_STAR_ERROR = 0.002  # no star weighs more in a mean over stars than one that is known this well


@dataclass(frozen=True, eq=False)
class View:
    """What one camera saw of one patch of sky.

    Attributes
    ----------
    band : Band
        With the ratios and star fluxes that the patch gives by itself.
    camera : int
        An index in its series' cameras.
    """

    band: Band
    camera: int

    @cached_property
    def frames(self) -> Array:
        """The camera's, as indices in the series."""
        return np.flatnonzero(self.band.series.camera == self.camera)

    @cached_property
    def weight(self) -> Array:
        """(frames, stars) 1 / the variance of each ln flux; 0 for outliers and for stars that vary.

        Uneven transparency counts as noise here, so that cloud does not pass for the flat field.
        """
        series, ratios, frames = self.band.series, self.band.ratios, self.frames
        uneven = ratios.field.coefficients[frames, TERMS:]
        patchy = (uneven - np.median(uneven, axis=0)) @ self._terms[:, TERMS:].T
        variance = ratios.error[frames] ** 2 + ratios.field.frame_repeatability[frames, None] ** 2
        variance += np.mean(patchy**2, axis=1, keepdims=True)
        used = np.isfinite(ratios.residual + self.band.star_flux)[frames] & ratios.steady
        return np.where(used & ~series.template[frames, None], 1 / variance, 0)

    @cached_property
    def log_counts(self) -> Array:
        """(frames, stars) to first order about each star's mean, so that noise does not bias it."""
        band, frames, mean = self.band, self.frames, np.abs(self.band.ratios.flux) + TINY
        scale = (
            np.log(band.stamping.scale[frames, None]) + band.ratios.field.coefficients[frames] @ self._terms.T
        )
        return np.asarray(scale + np.log(mean) + band.star_flux[frames] / mean - 1)

    def frame_terms(self, weight: Array, in_mosaic: Array) -> Array:
        """(rows, terms) of what each frame has of its own, for a prior of unit width, where `weight` is > 0.

        The widths are those that the patch's own fit of ratios shows within each flat field. A frame that
        is not `in_mosaic` (frames,) has its exposure's level, and no other.
        """
        field, terms = self.band.ratios.field, self._terms[:, :TERMS]
        variance = field.covariance[self.frames].diagonal(axis1=1, axis2=2).mean(axis=0)[:TERMS]
        periods = [self.band.series.exposures[frame].info.chip.flat_period for frame in self.frames]
        member, own = np.equal.outer(np.unique(periods), periods), field.coefficients[self.frames, :TERMS]
        left = own - member.T @ (member @ own / member.sum(axis=1, keepdims=True))
        widths = np.sqrt(np.sum(left**2, axis=0) / max(len(left) - len(member), 1) + variance)
        frame, star = np.nonzero(weight)
        middle = weight @ terms / (weight.sum(axis=1, keepdims=True) + TINY)
        own = (terms[star] - middle[frame]) * np.where(widths > LEAST_WIDTH, widths, 0)
        own[:, LEVEL] = LEVEL_SPREAD * in_mosaic[frame]
        return np.asarray(own)

    @cached_property
    def star_weight(self) -> Array:
        """(stars,) in the mean that sets the patch's scale; 0 for a star that the camera did not measure."""
        ratios = self.band.ratios
        weight = 1 / ((ratios.flux_error / ratios.flux) ** 2 + LEAST_STAR_ERROR**2)
        return np.where(self.weight.any(axis=0), weight, 0)

    @cached_property
    def _terms(self) -> Array:
        series, ratios = self.band.series, self.band.ratios
        return ratios.field.terms(series.scaled(series.astrometry.position), series.star_flux, series.color)


@dataclass(frozen=True)
class Measurements:
    """Each row is one star on one frame. A frame that several patches hold enters through one of them.

    Attributes
    ----------
    weights : list of (frames, stars)
        Of each view: the weights of its rows, and 0 elsewhere.
    stars : list of (stars,) int
        Of each view: its stars' numbers in the one list.
    log_counts, weight : (rows,)
    star, exposure : (rows,) int
    frame_terms : sparse (rows, terms of all frames)
        As in `View.frame_terms`.
    """

    weights: list[Array]
    stars: list[Array]
    log_counts: Array
    weight: Array
    star: Array
    exposure: Array
    frame_terms: sparse.csr_array

    @classmethod
    def of(cls, views: Sequence[View]) -> "Measurements":
        weights, stars = _each_frame_once(views), star_numbers([view.band.series for view in views])
        infos = [[view.band.series.exposures[frame].info for frame in view.frames] for view in views]
        numbers = {key: n for n, key in enumerate({info.exposure_key: 0 for own in infos for info in own})}
        columns, blocks = [], []
        for view, weight, own, frames in zip(views, weights, stars, infos, strict=True):
            frame, star = np.nonzero(weight)
            exposure = np.array([numbers[info.exposure_key] for info in frames])
            columns.append((view.log_counts[frame, star], weight[frame, star], own[star], exposure[frame]))
            terms = view.frame_terms(weight, np.array([len(info.chip.names) > 1 for info in frames]))
            blocks.append(_by_frame(terms, frame))
        log_counts, weight, star, exposure = map(np.concatenate, zip(*columns, strict=True))
        return cls(weights, stars, log_counts, weight, star, exposure, sparse.block_diag(blocks, "csr"))

    @property
    def star_count(self) -> int:
        return max(int(own.max()) for own in self.stars) + 1

    def fields(self) -> Array:
        """(stars,) one number for all the stars that exposures join, however indirectly."""
        count = self.star_count + self.exposure.max() + 1
        links = sparse.coo_array((self.weight, (self.star, self.star_count + self.exposure)), (count, count))
        return np.asarray(connected_components(links, directed=False)[1][: self.star_count])


def _by_frame(terms: Array, frame: Array) -> sparse.csr_array:
    """The terms (rows, terms), with a set of columns for each frame. Empty columns are left out."""
    row, term = np.nonzero(terms)
    taken, column = np.unique(frame[row] * terms.shape[1] + term, return_inverse=True)
    return sparse.csr_array((terms[row, term], (row, column)), (len(terms), len(taken)))


def _each_frame_once(views: Sequence[View]) -> list[Array]:
    """Each view's weights, less the frames on which another view has measured more."""
    weights, best = [view.weight for view in views], dict[str, tuple[float, int]]()
    labels = [[view.band.series.exposures[frame].info.label for frame in view.frames] for view in views]
    for index, (weight, own) in enumerate(zip(weights, labels, strict=True)):
        for label, total in zip(own, weight.sum(axis=1), strict=True):
            best[label] = max(best.get(label, (0.0, -1)), (total, index))
    return [
        weight * np.array([best[label][1] == index for label in own])[:, None]
        for index, (weight, own) in enumerate(zip(weights, labels, strict=True))
    ]

"""Everything about a source that is not the source: companion stars, other objects and smooth light.

A source with a host has all that absorbed by its host's model. A field star, or a target without a
host, has it taken out of its pixels by the one rule here.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenephot._core.numerics import FWHM_PER_SIGMA, Array
from scenephot._core.pixels import Cutouts
from scenephot._stages.frame.background import surface_under
from scenephot._stages.frame.masks import covered
from scenephot._stages.frame.objects import Objects, within_reach
from scenephot._stages.frame.points import Draw, Points, add_light

OWN_RADIUS = 1.0  # FWHMs: the nearest star within this of a position is the source itself
UNMASKED_CORE = 1.2  # FWHMs about the source; masking there would cost more than a neighbour does
SUBTRACTION_ERROR = 0.02  # of a companion's light in a pixel


@dataclass(frozen=True)
class Foreign:
    """The light on some sources' cut-outs that is not theirs.

    Attributes
    ----------
    light : (sources, n, n)
        Of companion stars and of the smooth background, in counts.
    variance : (sources, n, n)
        What that light and its subtraction add to each pixel's, in counts².
    flux_variance : (sources,)
        What the background's uncertainty adds to a flux's, in counts².
    starlight : (sources, n, n)
        The companions' part of `light`.
    """

    light: Array
    variance: Array
    flux_variance: Array
    starlight: Array

    def removed_from(self, cutouts: Cutouts) -> Cutouts:
        data = cutouts.data - self.light * ((cutouts.weight > 0) | cutouts.saturated)
        return replace(cutouts, data=data, weight=cutouts.weight / (1 + cutouts.weight * self.variance))

    def companion_flux(self, distance: Array) -> Array:
        """The counts that companions would add to each source's flux. `distance` from it is in FWHMs."""
        core = np.exp2(-np.minimum(4 * distance**2, 50))
        return np.asarray(2 * np.sum(core * self.starlight, axis=(1, 2)))  # a Gaussian's Σ g / Σ g² is 2


@dataclass(frozen=True)
class Surroundings:
    """What a frame holds, as far as it disturbs the measurement of something else.

    Attributes
    ----------
    points : Points
        The stars, which are subtracted.
    others : Objects
        The galaxies and all else that is not among the points, which are masked.
    fwhm, noise, gain : float
        The frame's: pixels, counts rms, and electrons per count.
    """

    points: Points
    others: Objects
    fwhm: float
    noise: float
    gain: float

    @cached_property
    def reach(self) -> Array:
        """How far each star's light is drawn, in whole pixels to either side."""
        return self.points.reach(self.fwhm, self.noise)

    def masked(self, cutouts: Cutouts, at: Array) -> Array:
        """The pixels (sources, n, n) that other objects light, on cut-outs about `at` (sources, 2)."""
        half = cutouts.data.shape[-1] // 2
        row, other = self.beside(at, np.sqrt(2) * half)
        middle = np.column_stack([cutouts.x[row, half], cutouts.y[row, half]])
        lit = covered(len(at), half, row, self.others.position[other] - middle, self.others.reach[other])
        return np.asarray(lit & (cutouts.distance(at) > UNMASKED_CORE * self.fwhm))

    def beside(self, at: Array, radius: float) -> tuple[Array, Array]:
        """Pairs (index in `at`, index in `others`) where the object's light comes within `radius` pixels."""
        row, other, distance = within_reach(at, self.others.position, radius + self.others.reach)
        apart = distance > OWN_RADIUS * self.fwhm
        return row[apart], other[apart]

    def unsubtracted(self, at: Array) -> Array:
        """About how many counts the masked objects' wings add to the flux of each source `at` (n, 2)."""
        row, other = self.beside(at, self.fwhm)
        light = self.others.light(np.hypot(*(self.others.position[other] - at[row]).T), other)
        return np.bincount(row, light, len(at)) * 4 * np.pi * (self.fwhm / FWHM_PER_SIGMA) ** 2

    def companions(self, at: Array, half: int) -> tuple[Array, Array]:
        """Pairs (index in `at`, index in `points`) where another star lights a square of this half-side."""
        row, point, distance = within_reach(at, self.points.position, half + self.reach)
        nearest = np.full(len(at), OWN_RADIUS * self.fwhm)
        np.minimum.at(nearest, row, distance)
        apart = distance != nearest[row]
        return row[apart], point[apart]

    def foreign(self, cutouts: Cutouts, at: Array, diffuse: Array, draw: Draw) -> Foreign:
        """On cut-outs about sources `at` (sources, 2). Those on `diffuse` light get a background."""
        half = cutouts.data.shape[-1] // 2
        stars, corners = np.zeros(cutouts.data.shape, np.float32), np.c_[cutouts.x[:, 0], cutouts.y[:, 0]]
        add_light(stars, corners, self.companions(at, half), self.points, self.reach, draw)
        variance = stars.clip(0, np.inf) / self.gain + (SUBTRACTION_ERROR * stars) ** 2
        light, flux_variance = stars.copy(), np.zeros(len(at))
        if diffuse.any():
            own, at = cutouts[diffuse], at[diffuse]
            weight = own.weight * ~self.masked(own, at) / (1 + own.weight * variance[diffuse])
            psf = draw(at, own.x - at[:, :1], own.y - at[:, 1:])
            left, distance = own.data - stars[diffuse], own.distance(at) / np.float32(self.fwhm)
            surface, flux_variance[diffuse] = surface_under(left, weight, psf, distance, self.gain)
            light[diffuse] += surface
            variance[diffuse] += np.maximum(surface, 0) / self.gain
        return Foreign(light, variance, flux_variance, stars)

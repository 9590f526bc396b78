"""What a flat field leaves: an uneven response over the focal plane, and chips that differ."""

from typing import ClassVar, Literal

import numpy as np
from numpy.polynomial import legendre

from scenephot.plugin import Array, Effect, Sightings, Unusable

DEGREE = 4  # enough for the light that the optics scatter into a flat
FINER = 0.4  # each degree past the second is expected to be this much weaker than the last


class Vignetting(Effect):
    """Optics are round, so most of a flat field's error depends on the distance r from the middle alone."""

    name: ClassVar[str] = "vignetting"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux per r² and per r⁴ / 4, where r is 1 at the focal plane's edge"
    prior: ClassVar[float] = 0.002

    def patterns(self, seen: Sightings) -> Array:
        square = np.sum(_placed(seen) ** 2, axis=1)
        return np.array([square, square**2 / 4])


class Gradient(Effect):
    """A flat field that was lit unevenly, as by twilight, leaves a slope over the focal plane."""

    name: ClassVar[str] = "gradient"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux at the focal plane's edge, along x and along y"
    prior: ClassVar[float] = 0.002

    def patterns(self, seen: Sightings) -> Array:
        return _placed(seen).T


class Illumination(Effect):
    """The rest of the flat field's error, as a smooth polynomial over the focal plane."""

    name: ClassVar[str] = "illumination"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux per term of a Legendre polynomial over the focal plane"
    prior: ClassVar[float] = 0.002

    def patterns(self, seen: Sightings) -> Array:
        return _smooth(_placed(seen))


class ChipResponse(Effect):
    """Each chip of a mosaic has a response of its own."""

    name: ClassVar[str] = "chip_response"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux, for each chip in the order of their names"
    prior: ClassVar[float] = 0.02

    def patterns(self, seen: Sightings) -> Array:
        return _chips(seen)


class ChipColor(Effect):
    """Each chip of a mosaic has a passband of its own, and so a colour term against the camera's."""

    name: ClassVar[str] = "chip_color"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux per magnitude of colour, for each chip in the order of their names"
    prior: ClassVar[float] = 0.003

    def patterns(self, seen: Sightings) -> Array:
        return np.asarray(_chips(seen) * seen.color)


class FlatChange(Effect):
    """Each flat field, among those that the user or the instrument names, leaves a pattern of its own."""

    name: ClassVar[str] = "flat_change"
    changes: ClassVar[Literal["flux"]] = "flux"
    unit: ClassVar[str] = "relative flux; for each period, the gradient, the illumination and the chips"
    prior: ClassVar[float] = 0.002

    def patterns(self, seen: Sightings) -> Array:
        if seen.in_flat_period.shape[1] < 2:
            raise Unusable("its frames name no change of flat field")
        each = np.r_[seen.focal_plane.T, _smooth(seen.focal_plane), seen.on_chip.T]
        return np.reshape(seen.in_flat_period.T[:, None] * each, (-1, len(seen.flux)))


def _chips(seen: Sightings) -> Array:
    if seen.on_chip.shape[1] < 2:
        raise Unusable("the camera has one chip")
    return seen.on_chip.T.astype(float)


def _placed(seen: Sightings) -> Array:
    if np.isnan(seen.focal_plane).all():
        raise Unusable("its chips were not exposed together, so their places are unknown")
    return np.clip(seen.focal_plane, -1, 1)


def _smooth(place: Array) -> Array:
    """(terms, rows): P_i(x) P_j(y) for 2 ≤ i + j ≤ DEGREE, in the order of i + j."""
    x, y = (legendre.legvander(axis, DEGREE).T for axis in place.T)
    return np.array(
        [
            x[degree - j] * y[j] * FINER ** (degree - 2)
            for degree in range(2, DEGREE + 1)
            for j in range(degree + 1)
        ]
    )

"""What the atmosphere does to a source of colour c, against the median star's c₀."""

from typing import ClassVar, Literal

import numpy as np

from scenephot.plugin import Array, Effect, Sightings, Unusable


class PSFColor(Effect):
    """The PSF's size depends on a source's colour, since seeing is worse in the blue: k (c − c₀)."""

    name: ClassVar[str] = "psf_color"
    changes: ClassVar[Literal["size"]] = "size"
    unit: ClassVar[str] = "relative size per magnitude of colour"
    prior: ClassVar[float] = 0.1  # ten times what seeing does in g, since optics may add to it

    def patterns(self, seen: Sightings) -> Array:
        return _color(seen)[None]


class Refraction(Effect):
    """The atmosphere moves blue sources toward the zenith: ρ (c − c₀) tan z.

    It needs the observatory's site in the headers.
    """

    name: ClassVar[str] = "refraction"
    changes: ClassVar[Literal["position"]] = "position"
    unit: ClassVar[str] = "arcseconds toward the zenith per magnitude of colour and unit of tan z"
    prior: ClassVar[float] = 0.5  # as for a frame taken through no filter

    def patterns(self, seen: Sightings) -> Array:
        if np.isnan(seen.zenith).all():
            raise Unusable("the headers give no site from which the field was above the horizon")
        return np.asarray(seen.zenith * (_color(seen) / seen.pixel_scale)[:, None])[None]


def _color(seen: Sightings) -> Array:
    if np.isnan(seen.color).all():
        raise Unusable("no star has a colour")
    return seen.color

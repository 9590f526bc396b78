"""Whether the map from the reference to a frame keeps the distortion that their headers state."""

from dataclasses import replace

import numpy as np

from scenephot._core.affine import affine, chained_affine, inverse_affine
from scenephot._core.numerics import Array
from scenephot._core.transform import Transform
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.registration import Registered

LEAST_ERROR = 0.01  # pixels, of a star's position on one frame
MARGIN = 4.0  # of the robust χ²: the stars must show this plainly that the headers' distortion does harm


def first_mapping(
    reference: Registered, frame: Registered, stars: tuple[Array, Array, Array], transform: Transform
) -> Mapping:
    """Through the two WCSs if either has a distortion, unless the stars fit better without it.

    A plate solver's distortion may be mostly noise, where that of a space telescope is known better than
    any stars could show. `stars` are those that both frames have: their positions (n, 2) on the reference
    and on the frame, and the errors (n,) of the latter.
    """
    plain = Mapping(chained_affine(inverse_affine(reference.seed), frame.seed))
    base, own = (one.info.plate if one.by_header else None for one in (reference, frame))
    source, target, error = stars
    if frame is reference or not (base and own and len(source) and (base.is_distorted or own.is_distorted)):
        return plain
    # A header that is off by many pixels would have its distortion in the wrong place.
    offset = np.median(affine(plain.seed, source) - own.to_pixel(base.to_sky(source)), axis=0)
    distorted = replace(plain, plates=(base, replace(own, origin=own.origin + offset)))
    weight = 1 / (error**2 + LEAST_ERROR**2)

    def misfit(mapping: Mapping) -> float:
        miss = mapping.refitted(transform, source, target, weight).apply(source) - target
        return float(2 * np.log1p(weight * np.sum(miss**2, axis=1) / 2).sum())

    return distorted if misfit(distorted) < misfit(plain) + MARGIN else plain

"""An effect: `patterns` says what a unit of each parameter does, and scenephot fits them to the stars."""

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Effect, Sightings


class UnevenRows(Effect):
    """A CCD whose rows are not evenly spaced moves every source along y, in a wave."""

    name = "uneven_rows"
    changes = "position"
    unit = "pixels, of the wave's sine and of its cosine"
    prior = 0.1

    period: float = Field(gt=2)
    """Of the wave, in rows. It has no default, so the effect is tried only where a config gives it."""

    def patterns(self, seen: Sightings) -> Array:
        phase, along_y = 2 * np.pi * seen.pixel[:, 1] / self.period, np.array([0, 1])
        return np.array([np.outer(np.sin(phase), along_y), np.outer(np.cos(phase), along_y)])

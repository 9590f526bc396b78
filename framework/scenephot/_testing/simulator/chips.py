"""The chips of a mosaic: where each lies, and how it differs from the others."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from scenephot._testing.simulator.settings import Simulation


@dataclass(frozen=True)
class Chip:
    """The defaults are a lone CCD. Its terms are offsets from its camera's."""

    name: str = ""
    centre: tuple[float, float] = (0.0, 0.0)  # pixels from the optical axis
    response: float = 0.0  # magnitudes by which it collects more light
    color_term: float = 0.0
    psf_size: float = 1.0  # a factor on the exposure's FWHM


def plan_chips(settings: Simulation) -> list[Chip]:
    """Row by row. Each term sums to nothing over the chips, so that the camera's own is their mean."""
    mosaic = settings.mosaic
    if mosaic is None:
        return [Chip()]
    rng = np.random.default_rng([settings.seed, mosaic.across])
    terms = rng.normal(0, [mosaic.response, mosaic.color_term, mosaic.psf_size], (mosaic.across**2, 3))
    terms -= terms.mean(axis=0)
    steps = (np.arange(mosaic.across) - (mosaic.across - 1) / 2) * (settings.size + mosaic.gap)
    centres = [(x, y) for y, x in product(steps.tolist(), repeat=2)]
    return [
        Chip(f"ccd{number:02d}", centres[number], response, color_term, psf_size=1 + growth)
        for number, (response, color_term, growth) in enumerate(terms.tolist())
    ]

"""STScI's standard grids of empirical PSFs, which photutils also reads."""

from typing import Any

import numpy as np

from scenephot.plugin import Array, Header, Unusable
from scenephot_plugins.psf.supplied.sampled import SampledPSF

OVERSAMPLING = 4  # the headers do not say
TWO_CHIPS = (56, 90)  # images in the files of Hubble's UVIS and ACS
MORE_CHIPS = (36, 200)  # and in those of other mosaics
CHIP_ROWS = 2048
BORDER = -0.1  # marks the images at a chip's edge, in their last row or column
RADIUS = 5.5  # pixels: within it the images hold about 1, and far beyond it they have no wings

# The share of a star's light within that radius, by the wavelength in Å. Each is interpolated linearly
# in radius from STScI's table of encircled energy: those of the WFC3 Instrument Handbook, and for ACS that
# of Bohlin 2016 (AJ 152, 60).
ENCIRCLED = {
    "WFC3 IR": (
        np.arange(7000, 17001, 1000),
        (0.9271, 0.9251, 0.9172, 0.9112, 0.9062, 0.8995, 0.8935, 0.8882, 0.8874, 0.8825, 0.8780),
    ),
    "WFC3 UVIS": (
        np.arange(2000, 11001, 1000),
        (0.762, 0.830, 0.852, 0.865, 0.865, 0.863, 0.859, 0.854, 0.853, 0.842),
    ),
    "ACS WFC": (
        np.array([4329, 4746, 5361, 5922, 6312, 7693, 8045, 8915, 9033]),
        (0.870, 0.8755, 0.8765, 0.8755, 0.874, 0.8675, 0.862, 0.829, 0.8215),
    ),
}


def read_stdpsf(images: Array, cards: Any, step: float, frame: Header) -> SampledPSF:
    """The part of the grid for the frame's chip, scaled to all of a star's light if its camera is known."""
    grid_x, grid_y = _nodes(cards, "IPSFX", cards["NXPSFS"]), _nodes(cards, "JPSFY", cards["NYPSFS"])
    if len(images) in TWO_CHIPS:
        if (chip := frame.number("CCDCHIP")) not in (1, 2):
            raise Unusable("it holds two chips' PSFs, and the image has no CCDCHIP card to choose by")
        half = 1 if chip == 1 else 0  # chip 1 is the upper one
        images, grid_y = np.split(images, 2)[half], np.split(grid_y, 2)[half] - half * CHIP_ROWS
    in_order = (np.diff(grid_x) > 0).all() and (np.diff(grid_y) > 0).all()
    if len(images) in MORE_CHIPS or len(images) != len(grid_x) * len(grid_y) or not in_order:
        raise Unusable("it is not the grid of one detector; supply that detector's own file")
    psf = SampledPSF(np.where(np.isclose(images, BORDER), 0, images), step, grid_x, grid_y)
    table = ENCIRCLED.get(f"{frame.get('INSTRUME')} {frame.get('DETECTOR')}")
    wavelength = frame.number("PHOTPLAM", positive=True)
    return psf.holding(float(np.interp(wavelength, *table)), RADIUS) if table and wavelength else psf


def _nodes(cards: Any, prefix: str, count: int) -> Array:
    """The cards count pixels from 1."""
    values = [str(value) for keyword, value in cards.items() if keyword.startswith(prefix)]
    return np.array([float(word) - 1 for word in " ".join(values).split()[:count]])

"""Piff's models, which Piff itself draws onto a grid over the frame."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from scenephot.plugin import Array, Header, Unusable
from scenephot_plugins.psf.supplied.sampled import SampledPSF

NODES = 5  # along each side; between them, a quadratic is followed to a sixteenth of its range
OVERSAMPLING = 3
REACH = 20  # pixels from the centre; Piff's own stamps are 32 pixels wide by default


def read_piff(path: Path, frame: Header) -> SampledPSF:
    """The model of the frame's chip. Piff counts pixels from 1."""
    try:
        piff = import_module("piff")
    except ImportError:
        raise Unusable("it is a Piff model; install Piff with `pip install 'scenephot[piff]'`") from None
    model = piff.read(str(path))
    chips = list(model.wcs)
    chip = chips[0] if len(chips) == 1 else frame.number("CCDNUM")
    if chip is None or chip not in chips:
        raise Unusable(
            f"it holds {len(chips)} chips' models, and the image has no CCDNUM card that names one"
        )
    sides = (frame.number(f"ZNAXIS{axis}", f"NAXIS{axis}") or NODES for axis in (1, 2))
    grid_x, grid_y = (np.linspace(0, side - 1, NODES) for side in sides)
    images = [_drawn(model, x + 1, y + 1, int(chip)) for y in grid_y for x in grid_x]
    return SampledPSF(np.array(images), 1 / OVERSAMPLING, grid_x, grid_y)


def _drawn(model: Any, x: float, y: float, chip: int) -> Array:
    galsim = import_module("galsim")

    on_sky, method = model.get_profile(x, y, chipnum=chip)
    profile = model.wcs[chip].local(galsim.PositionD(x, y)).toImage(on_sky)
    if method == "auto":  # the profile lacks the pixel's response
        profile = galsim.Convolve(profile, galsim.Pixel(1.0))
    side = 2 * REACH * OVERSAMPLING + 1
    image = profile.drawImage(nx=side, ny=side, scale=1 / OVERSAMPLING, method="no_pixel")
    return np.asarray(image.array * OVERSAMPLING**2, float)

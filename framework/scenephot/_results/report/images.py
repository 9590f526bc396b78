"""Stamps and pictures as PNG data URIs. A stamp's values run from 0 to 1, and NaN is drawn grey."""

import base64
import io

import numpy as np
from matplotlib import colormaps
from PIL import Image

from scenephot._core.numerics import Array

LEVELS = 32  # of each colour scale; more would show nothing new, and make the page larger
LIGHT, RESIDUAL, GREY, WHITE = 0, LEVELS, 2 * LEVELS, 2 * LEVELS + 1  # where each starts in the palette
PALETTE = np.vstack(
    [
        colormaps["cividis"](np.linspace(0, 1, LEVELS), bytes=True)[:, :3],
        colormaps["RdBu_r"](np.linspace(0, 1, LEVELS), bytes=True)[:, :3],
        np.array([[170] * 3, [255] * 3], np.uint8),
    ]
).tobytes()


def draw_light(stamp: Array) -> str:
    return _draw(_indices(stamp, LIGHT))


def draw_residual(stamp: Array) -> str:
    return _draw(_indices(stamp, RESIDUAL))


def draw_strip(data: Array, model: Array, residual: Array) -> str:
    """The three side by side."""
    gap = np.full((len(data), 1), WHITE)
    return _draw(
        np.hstack([_indices(data, LIGHT), gap, _indices(model, LIGHT), gap, _indices(residual, RESIDUAL)])
    )


def as_uri(picture: Image.Image) -> str:
    encoded = io.BytesIO()
    picture.save(encoded, "png")
    return "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()


def _indices(stamp: Array, start: int) -> Array:
    return np.where(np.isnan(stamp), GREY, start + np.clip(stamp * LEVELS, 0, LEVELS - 1))


def _draw(indices: Array) -> str:
    picture = Image.fromarray(indices[::-1].astype(np.uint8))
    picture.putpalette(PALETTE)
    return as_uri(picture)

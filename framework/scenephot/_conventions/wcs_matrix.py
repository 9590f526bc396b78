"""The linear part of a header's WCS, in each of the ways that it may be written."""

import numpy as np
from numpy.typing import NDArray

from scenephot._conventions.header import Header, to_number

LARGEST_STEP = 1e4  # degrees per pixel; larger elements are placeholders
SINGULAR = 1e-6  # of the determinant over the largest element squared
UNSOLVED_STEP = 0.5  # degrees per pixel; software writes 1 when it has no solution
_ANGLES = {"deg": 1.0, "arcm": 1 / 60, "arcs": 1 / 3600, "mas": 1 / 3.6e6, "rad": 180 / np.pi}
Matrix = NDArray[np.float64]


def linear_parts(header: Header) -> dict[str, Matrix]:
    """Each meaningful (2, 2) matrix in degrees per pixel, under "CD", "PC" or "CDELT", likeliest first.

    A header should have only one. Where it has CD and PC, CD comes first: plate solvers write that form,
    and leave the other behind. The exception is a PC that holds the whole scale beside CDELT = 1, which
    is how astropy writes a WCS over an older CD.
    """
    cd, pc = _elements(header, "CD"), _elements(header, "PC")
    steps = np.array([to_number(header.get(f"CDELT{axis}")) or 1.0 for axis in (1, 2)])
    found = {}
    if not np.isnan(cd).all():
        found["CD"] = np.nan_to_num(cd)
    if not np.isnan(pc).all():
        found["PC"] = steps[:, None] * np.where(np.isnan(pc), np.eye(2), pc)
        if "CDELT1" in header and (steps == 1).all():
            found = {"PC": found["PC"]} | found
    has_steps = "CDELT1" in header or "CDELT2" in header
    if not (found := _meaningful(found, header)) and has_steps:
        angle = np.radians(to_number(header.get("CROTA2")) or 0.0)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return _meaningful({"CDELT": turn * steps}, header)
    return found


def degrees_per_unit(header: Header) -> Matrix:
    """(2,): the size of each axis' CUNIT. NaN for a unit that is no angle."""
    units = ((header.get(f"CUNIT{axis}") or "deg").lower() for axis in (1, 2))
    return np.array(
        [next((size for start, size in _ANGLES.items() if unit.startswith(start)), np.nan) for unit in units]
    )


def _elements(header: Header, prefix: str) -> Matrix:
    names = [(f"{prefix}{i}_{j}", f"{prefix}00{i}00{j}") for i in (1, 2) for j in (1, 2)]
    values = [to_number(header.get(new) or header.get(old)) for new, old in names]
    return np.array(values, float).reshape(2, 2)


def _meaningful(matrices: dict[str, Matrix], header: Header) -> dict[str, Matrix]:
    in_degrees = {form: matrix * degrees_per_unit(header)[:, None] for form, matrix in matrices.items()}
    return {
        form: matrix
        for form, matrix in in_degrees.items()
        if (largest := np.abs(matrix).max()) < LARGEST_STEP
        and SINGULAR * largest**2 < abs(np.linalg.det(matrix)) < UNSOLVED_STEP**2
    }

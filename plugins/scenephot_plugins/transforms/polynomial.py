"""The `polynomial` transform."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Parameters, Transform, fit_with_priors, monomials

STARS_NEEDED = (1, 6, 15, 30, 45, 63)  # to fit each degree freely: two or three stars a term
STARS_TO_TURN = 3  # to fit a rotation and a scale freely
# The sizes that a term under a prior may have, in pixels at the outermost star. Most frames of one camera
# differ by a few hundredths, but a header may be wrong by far more.
SIZES, USUAL_SIZE, SIZE_WIDTH = np.geomspace(0.002, 5, 16), 0.03, 1.5
FREE = 1e3  # pixels; a prior this wide holds only what no star sees


class Polynomial(Transform):
    """A polynomial in x and y for each coordinate."""

    name: ClassVar[str] = "polynomial"

    degree: int = Field(2, ge=0, le=5)
    """Where stars are too few for it, it is lowered, and the next terms are fitted under a prior.
    At 0, a rotation and a scale are still fitted."""

    def fit(self, source: Array, target: Array, weight: Array) -> Parameters:
        degree = max(d for d in range(self.degree + 1) if len(source) >= STARS_NEEDED[d])
        centre = source.mean(axis=0)
        span = np.full(2, max(np.abs(source - centre).max(), 1.0))
        points, shift, root = (source - centre) / span, target - source, np.sqrt(weight)[:, None]
        highest = min(degree + 1, self.degree)
        terms = monomials(points, max(highest, 1))
        if degree and degree == highest:
            coefficients = np.linalg.lstsq(terms * root, shift * root, rcond=1e-6)[0]
        else:
            coefficients = _under_prior(terms * root, shift * root, *_modes(degree, highest, len(source)))
        return {"degree": np.array(degree), "centre": centre, "span": span, "coefficients": coefficients}

    def apply(self, parameters: Parameters, points: Array) -> Array:
        scaled, coefficients = (
            (points - parameters["centre"]) / parameters["span"],
            parameters["coefficients"],
        )
        degree = int(np.sqrt(2 * len(coefficients))) - 1
        shift: Array = monomials(scaled, degree) @ coefficients
        return np.add(points, shift)


def _modes(degree: int, highest: int, stars: int) -> tuple[Array, int]:
    """Patterns of coefficients (modes, terms, 2), and how many of them, the first ones, are free."""
    if degree:
        terms, free = ((d + 1) * (d + 2) // 2 for d in (highest, degree))
        return np.eye(2 * terms).reshape(-1, terms, 2), 2 * free
    shifts = np.eye(2, 6).tolist()
    similarity, shear = [[0, 0, 1, 0, 0, 1], [0, 0, 0, 1, -1, 0]], [[0, 0, 1, 0, 0, -1], [0, 0, 0, 1, 1, 0]]
    turns = stars >= STARS_TO_TURN
    return np.reshape(shifts + similarity + shear * (turns and highest), (-1, 3, 2)), 4 if turns else 2


def _under_prior(terms: Array, shift: Array, modes: Array, free: int) -> Array:
    """The mean coefficients (terms, 2), over the sizes that the other modes may have. Noise is of unit σ."""
    design = (terms @ modes).reshape(len(modes), -1)
    widths = np.where(np.arange(len(modes)) < free, FREE, SIZES[:, None])
    solutions, _, evidence = fit_with_priors(design @ design.T, design @ shift.reshape(-1, 1), widths)
    posterior = evidence - (np.log(SIZES / USUAL_SIZE) / SIZE_WIDTH) ** 2 / 2
    chance = np.exp(posterior - posterior.max())
    return np.tensordot(chance / chance.sum() @ solutions[..., 0], modes, 1)

"""The reduction of a frame that has no star, such as an alert's stamp, with a model that would need some."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array, Parameters
from scenephot._core.psf import PSFModel, StarStamps
from scenephot._stages.frame.modelling import GUESSED_FWHM
from scenephot._stages.frame.reduction import Reduction
from scenephot._stages.frame.saturation import UNKNOWN as NO_SATURATION

USUAL_WINGS = 1 / 3  # 1/β of seeing through a survey's optics; turbulence alone gives 1/4.8
PIXEL_FWHM = 0.68  # pixels: the blur of the pixel itself, which a measured seeing holds and a shape does not
FWHM_RANGE = (1.0, 12.0)  # pixels
# The PSF's misfit, as a share of √(pixel × peak): of a plain Moffat, and of a survey's own model.
SHAPE_MISFIT, IMAGE_MISFIT = 0.02, 0.01


class _Known(PSFModel):
    """Another model with its parameters, which therefore needs no star."""

    needs_stars: ClassVar[bool] = False
    name = "without stars"
    _model: PSFModel = PrivateAttr()
    _parameters: Parameters = PrivateAttr()

    def fit(self, stars: StarStamps) -> Parameters:
        return self._parameters

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        with blamed(self._model):
            return self._model.draw(parameters, at, dx, dy)


@dataclass(frozen=True)
class StarlessPSF:
    """A `model` to reduce the frame with, and the `shape` from which it came, if it is only a first guess."""

    model: PSFModel
    shape: Array

    @classmethod
    def of(cls, model: PSFModel, image: Array | None, fwhm: float | None) -> Self:
        """From the frame's own `image` of its PSF, or else from its seeing in pixels. Raises `Unusable`."""
        shape = np.zeros(0)
        with blamed(model):
            if (parameters := None if image is None else model.from_image(image)) is None:
                squared = np.clip((fwhm or GUESSED_FWHM) ** 2 - PIXEL_FWHM**2, *np.square(FWHM_RANGE))
                shape = np.array([np.log(squared) / 2, 0, 0, USUAL_WINGS])
                parameters = model.from_shape(shape)
        if parameters is None:
            raise Unusable(
                f"it has no star, and the PSF model '{model.name}' needs some; use the default one"
            )
        known = _Known()
        known._model, known._parameters = model, parameters
        return cls(known, shape)

    def marked(self, reduction: Reduction) -> Reduction:
        """The reduction with no star, for what looks like one may be the target or its host's nucleus."""
        stars = reduction.stars
        none = {name: getattr(stars, name)[:0] for name in vars(stars).keys() - {"psf_error", "residual"}}
        stars = replace(stars, psf_error=SHAPE_MISFIT if len(self.shape) else IMAGE_MISFIT, **none)
        notes = tuple(note for note in reduction.notes if note != NO_SATURATION)
        return replace(reduction, notes=notes, stars=stars, starless=True, psf_shape=self.shape)

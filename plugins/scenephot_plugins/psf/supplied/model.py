"""The `supplied` PSF model."""

import math
import re
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, TypeAdapter, ValidationInfo, field_validator

from scenephot.plugin import Array, ConfigPath, Header, Parameters, PSFModel, StarStamps, Unusable
from scenephot_plugins.psf.supplied import sampled
from scenephot_plugins.psf.supplied.formats import read_psf

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_FITS_ENDING = re.compile(r"(?i)\.(fits?|fts)(\.(gz|fz|bz2))?$|\.[^.]+$")


class Supplied(PSFModel):
    """A PSF read from a file: a plain image, STPSF's output, a photutils grid, or a model of PSFEx or Piff.

    It is never fitted, so a frame needs no star. Where there are stars, they test it.
    """

    name = "supplied"
    needs_stars: ClassVar[bool] = False

    file: Annotated[str, Field(min_length=1)]
    """The PSF's file. `{stem}` stands for the image's name without .fits, and any other word in braces
    for that card of its header, such as `{FILTER}`. A bare name is sought beside the image."""
    oversample: Annotated[float, Field(gt=0)] | None = None
    """Samples per pixel, in place of the file's own OVERSAMP card. With neither, it is 1."""
    encircled_energy: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0, le=1)]] | None = None
    """A radius in pixels, and the share of a star's light within it, such as [5.5, 0.903]. The PSF is scaled
    to that, for a header's zero point is for all of the light."""
    color_wavelengths: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] = (1059.5, 1293.6)
    """For a file with a plane for each wavelength: those of the two bands of a target's AB `color`, in any
    one unit. Only their ratio counts, and the default's suits any two neighbouring wide bands."""

    _hdu: int = PrivateAttr(0)
    _header: Header | None = PrivateAttr(None)

    @field_validator("file")
    @classmethod
    def _from_the_config(cls, name: str, info: ValidationInfo) -> str:
        """A path is relative to the config, as is a bare name that a file there has."""
        if not (info.context or {}).get("folder"):
            return name
        path = TypeAdapter(ConfigPath).validate_python(name, context=info.context)
        return str(path) if re.search(r"[/\\]", name) or path.is_file() else name

    @field_validator("color_wavelengths")
    @classmethod
    def _two_bands(cls, wavelengths: tuple[float, float]) -> tuple[float, float]:
        if wavelengths[0] == wavelengths[1]:
            raise ValueError("a colour is between two different wavelengths")
        return wavelengths

    def for_frame(self, image: Path, hdu: int, header: Header) -> Self:
        def value(word: re.Match[str]) -> str:
            return _FITS_ENDING.sub("", image.name) if word[1] == "stem" else header.get(word[1]) or word[0]

        path = image.parent / _PLACEHOLDER.sub(value, self.file)
        in_lower_case = image.parent / _PLACEHOLDER.sub(lambda word: value(word).lower(), self.file)
        if not path.is_file() and in_lower_case.is_file():  # as STPSF names its files
            path = in_lower_case
        own = self.model_copy(update={"file": str(path)})
        own._hdu, own._header = hdu, header
        return own

    def files(self) -> tuple[Path, ...]:
        return (Path(self.file),)

    def fit(self, stars: StarStamps) -> Parameters:
        try:
            header = Header("") if self._header is None else self._header
            psf = read_psf(Path(self.file), self.oversample, self._hdu, header)
        except Unusable as reason:
            raise Unusable(f"its PSF file {self.file} cannot be used: {reason}") from None
        if self.encircled_energy:
            radius, share = self.encircled_energy
            psf = psf.holding(share, radius)
        return psf.parameters()

    def holds_all_light(self, parameters: Parameters) -> bool:
        return bool(parameters["absolute"])

    def for_color(self, parameters: Parameters, color: float) -> Parameters | None:
        if "by_index" not in parameters:
            return None
        index = color * self._index_per_color
        return parameters | {"splines": parameters["splines"] + index * parameters["by_index"]}

    def color_of(self, parameters: Parameters, wavelength: Array, flux: Array) -> float | None:
        if "by_index" not in parameters:
            return None
        index = sampled.spectral_index(parameters["wavelengths"], wavelength, flux)
        return None if index is None else index / self._index_per_color

    @property
    def _index_per_color(self) -> float:
        """An AB colour c between λ₁ and λ₂ is that of f_ν ∝ λ^α, for α = 0.4 c / log(λ₂ / λ₁)."""
        first, second = self.color_wavelengths
        return 0.4 / math.log10(second / first)

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return sampled.draw(parameters, at, dx, dy)

    def gradient(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return np.stack([sampled.draw(parameters, at, dx, dy, slope=slope) for slope in "xy"], axis=1)

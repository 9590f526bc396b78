"""The `supplied` PSF model."""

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
    """A PSF read from a file: a plain image, STPSF's output, a photutils grid, or a PSFEx model.

    It is never fitted, so a frame needs no star. Where there are stars, they test it.
    """

    name = "supplied"
    needs_stars: ClassVar[bool] = False

    file: Annotated[str, Field(min_length=1)]
    """The PSF's file. `{stem}` stands for the image's name without .fits, and any other word in braces
    for that card of its header, such as `{FILTER}`. A bare name is sought beside the image."""
    oversample: Annotated[float, Field(gt=0)] | None = None
    """Samples per pixel, in place of the file's own OVERSAMP card. With neither, it is 1."""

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

    def for_frame(self, image: Path, hdu: int, header: Header) -> Self:
        def value(word: re.Match[str]) -> str:
            return _FITS_ENDING.sub("", image.name) if word[1] == "stem" else header.get(word[1]) or word[0]

        own = self.model_copy(update={"file": str(image.parent / _PLACEHOLDER.sub(value, self.file))})
        own._hdu, own._header = hdu, header
        return own

    def files(self) -> tuple[Path, ...]:
        return (Path(self.file),)

    def fit(self, stars: StarStamps) -> Parameters:
        try:
            header = Header("") if self._header is None else self._header
            return read_psf(Path(self.file), self.oversample, self._hdu, header).parameters()
        except Unusable as reason:
            raise Unusable(f"its PSF file {self.file} cannot be used: {reason}") from None

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return sampled.draw(parameters, at, dx, dy)

    def gradient(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return np.stack([sampled.draw(parameters, at, dx, dy, slope=slope) for slope in "xy"], axis=1)

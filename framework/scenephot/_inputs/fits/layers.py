"""Which HDUs are science images, and which weights and masks go with each."""

import math
from collections.abc import Sequence
from pathlib import Path

from scenephot._core.errors import Unusable
from scenephot._core.instrument import Instrument
from scenephot._core.reader import Reader, StoredImage
from scenephot._inputs.frame_info import Layer
from scenephot._inputs.readers import open_images

WEIGHT_ROLES = ("weight", "variance", "sigma")


class ImageFile:
    """A file's image HDUs, as an instrument understands them."""

    def __init__(self, path: Path, images: list[StoredImage], instrument: Instrument, reader: Reader) -> None:
        self.path, self.images, self.instrument, self.reader = path, images, instrument, reader
        self.roles = {image.index: instrument.role(image.header) for image in images}
        science = self.having("science")
        self.science = [image for image in science if image.name in ("SCI", "IMAGE")] or science

    def layer(self, image: StoredImage, role: str) -> Layer:
        """Where `image` is stored, for reading it later."""
        return Layer(
            self.path,
            image.index,
            role,
            image.axes,
            cards=image.header.cards,
            start=image.start,
            format=self.reader,
            compressed=image.compressed,
        )

    def having(self, *roles: str) -> list[StoredImage]:
        """The HDUs that hold one of these."""
        return [image for image in self.images if self.roles[image.index] in roles]

    def select(self, hdu: int | str | None) -> list[StoredImage]:
        """The HDU with this number or name; with None, all the science images."""
        if hdu is None:
            if not self.science:
                role = self.roles[self.images[0].index]
                raise Unusable(f"it holds no science image: its name or header marks it as '{role}'")
            return self.science
        chosen = [image for image in self.images if str(hdu).upper() in (str(image.index), image.name)]
        if not chosen:
            choices = ", ".join(f"{image.index} {image.name}".strip() for image in self.images)
            raise Unusable(f"it has no image in HDU {hdu}; its images are in HDU {choices}")
        return chosen

    def companion(self, image: StoredImage, roles: tuple[str, ...]) -> Layer | None:
        """The weight or mask stored with `image`: it has the same EXTVER, or comes before the next image."""
        found = self.having(*roles)
        if len({other.header.get("EXTVER") for other in self.science}) > 1:
            found = [other for other in found if other.header.get("EXTVER") == image.header.get("EXTVER")]
        elif len(self.science) > 1:
            end = min((other.index for other in self.science if other.index > image.index), default=math.inf)
            found = [other for other in found if image.index < other.index < end]
        for other in found:
            role = self.roles[other.index]
            if (role == "psf" or other.shape == image.shape) and other is not image:
                return self.layer(other, role)
            image.header.note(
                f"The {role} in HDU {other.index} is ignored: it has another shape than the image."
            )
        return None


class Sidecar:
    """A weight or mask file named by the config."""

    def __init__(
        self, path: Path, roles: tuple[str, ...], owner: ImageFile, readers: Sequence[Reader]
    ) -> None:
        self.roles, self.owner = roles, owner
        self.title = f"its {roles[0]} file {path}"
        try:
            reader, images = open_images(path, readers)
            self.file = ImageFile(path, images, owner.instrument, reader)
        except Unusable as reason:
            raise Unusable(f"{self.title}: {reason}") from None

    def companion(self, image: StoredImage) -> Layer:
        """The HDU with the image's name or, failing that, in the same place among the file's images."""
        found = self.file.having(*self.roles) or self.file.images
        named = [other for other in found if other.name == image.name]
        if len(named) == 1:
            (match,) = named
        elif len(found) == len(self.owner.science) and image in self.owner.science:
            match = found[self.owner.science.index(image)]
        elif len(found) == 1 and len(self.owner.science) <= 1:
            (match,) = found
        else:
            raise Unusable(f"{self.title} has no HDU that matches HDU {image.index} by name or by order")
        if match.shape != image.shape:
            raise Unusable(f"{self.title} has shape {match.shape}, but the image has {image.shape}")
        role = self.file.roles[match.index]
        if role not in self.roles:
            role = "mask" if "mask" in self.roles else self.owner.instrument.weights_are
        return self.file.layer(match, role)

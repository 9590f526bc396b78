"""Which frames a config names."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ImageEntry:
    """One input frame. A value given here takes the place of the header's."""

    path: Path
    hdu: int | str | None = None
    mjd: float | None = None
    band: str | None = None
    gain: float | None = None
    saturation: float | None = None
    weight: Path | None = None
    mask: Path | None = None

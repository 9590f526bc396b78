"""`scenephot init`: the PSF files that go with the frames, or which to get."""

import re
from collections.abc import Sequence
from pathlib import Path

from scenephot._core.errors import InputError
from scenephot._core.registry import Registry
from scenephot._inputs.file_names import stem_of
from scenephot._inputs.frame_info import FrameInfo

SUPPLIED = "supplied"  # the PSF model that reads a file
BAND_CARDS = ("PUPIL", "FILTER", "FILTER1", "FILTER2")


def choose_psf(
    frames: Sequence[FrameInfo], files: Sequence[Path], stated: Path | None
) -> tuple[dict[str, object] | None, list[str]]:
    """The config's `psf`, if `stated` or the names of some of `files` give one, and what to tell the user."""
    registry = Registry()

    def lacking(pattern: Path) -> list[Path]:
        model = registry.create("psf", SUPPLIED, {"file": str(pattern)})
        own = (model.for_frame(frame.path, frame.hdu, frame.image.header) for frame in frames)
        return [path for one in own for path in one.files() if not path.is_file()]

    if stated:
        if absent := lacking(stated.absolute()):
            raise InputError(f"--psf: there is no file {absent[0]}")
        return {"name": SUPPLIED, "file": stated.absolute()}, []
    patterns = filter(None, (_pattern(file, frames[0]) for file in files))
    if found := next((pattern for pattern in patterns if not lacking(pattern)), None):
        return {"name": SUPPLIED, "file": found}, [f"The PSF of each frame is read from {found.name}."]
    advice = dict.fromkeys(filter(None, (frame.reader.psf_advice(frame.image.header) for frame in frames)))
    if not advice:
        return None, []
    return None, [
        "These frames seldom show enough stars to fit a PSF, and no file of one was found for each.",
        *advice,
        "Then run this again with that file beside the frames, or with --psf FILE.",
    ]


def _pattern(file: Path, frame: FrameInfo) -> Path | None:
    """The file's path, with braces where its name has the frame's name, or its band and detector."""
    if (stem := stem_of(frame.path)) in file.name:
        return file.with_name(file.name.replace(stem, "{stem}", 1))
    header = frame.image.header
    card = next((card for card in BAND_CARDS if header.get(card) == frame.band), None)
    name, has_band = re.subn(re.escape(frame.band), f"{{{card}}}", file.name, flags=re.IGNORECASE)
    if detector := header.get("DETECTOR"):
        name = re.sub(rf"(?i)(?<=_){re.escape(detector)}(?=_)", "{DETECTOR}", name)
    return file.with_name(name) if card and has_band else None

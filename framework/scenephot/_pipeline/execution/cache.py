"""Each frame's reduction, kept in the output folder as a plain NumPy archive."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_origin, get_type_hints

import numpy as np

from scenephot._config.models import Frames
from scenephot._core.numerics import Array
from scenephot._core.psf import PSFModel
from scenephot._inputs.frame_info import FrameInfo
from scenephot._pipeline.execution.fingerprints import digest, fingerprint
from scenephot._pipeline.execution.packing import read_packed, write_packed
from scenephot._stages.frame.reduction import NO_STARS, FirstGuess, Reduction


@dataclass(frozen=True)
class CachedFrame:
    """All that is taken from a frame's pixels in one reading."""

    reduction: Reduction
    noise_pattern: Array


@dataclass(frozen=True)
class Unreduced:
    """Why a frame has no reduction, and its objects if it came so far."""

    reason: str
    guess: FirstGuess | None = None


class Entry:
    """Where one frame's reduction with one set of options is kept. A changed input overwrites it."""

    def __init__(
        self,
        folder: Path,
        info: FrameInfo,
        frames: Frames,
        psf: PSFModel,
        known_stars: Array | None = None,
        excluded_stars: Array = NO_STARS,
        starless: bool = False,
    ) -> None:
        options = (psf.name, psf.model_dump_json(), frames.sky_box, frames.detection_sigma, starless)
        self._path = (
            folder / f"{digest(info.label, options, known_stars is None, len(excluded_stars) > 0)}.npz"
        )
        self._key = fingerprint(
            info.fingerprint(), info.reader, psf, list(psf.files()), known_stars, excluded_stars
        )

    def load(self) -> CachedFrame | Unreduced | None:
        """The reduction, or why the frame is unusable; None if the entry is absent, stale or damaged."""
        arrays = read_packed(self._path)
        if arrays.get("key") != self._key:
            return None
        if "reason" in arrays:
            guess = _build(FirstGuess, "guess", arrays) if "guess.stars" in arrays else None
            return Unreduced(str(arrays["reason"]), guess)
        frame: CachedFrame = _build(CachedFrame, "frame", arrays)
        return frame

    def store(self, outcome: CachedFrame | Unreduced) -> None:
        if isinstance(outcome, CachedFrame):
            arrays = _flatten(outcome, "frame")
        else:
            arrays = _flatten(outcome.reason, "reason") | _flatten(outcome.guess or {}, "guess")
        write_packed(self._path, arrays | {"key": np.array(self._key)})


def _flatten(value: Any, name: str) -> dict[str, Any]:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if not isinstance(value, dict):
        return {name: np.asarray(value)}
    return {
        key: array for part, item in value.items() for key, array in _flatten(item, f"{name}.{part}").items()
    }


def _build(kind: Any, name: str, arrays: dict[str, Array]) -> Any:
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{part: _build(hint, f"{name}.{part}", arrays) for part, hint in _hints(kind).items()})
    if get_origin(kind) is dict:
        return {
            key.removeprefix(f"{name}."): array for key, array in arrays.items() if key.startswith(f"{name}.")
        }
    if get_origin(kind) is tuple:
        return tuple(arrays[name].tolist())
    return arrays[name].item() if kind in (float, bool) else arrays[name]


_hints = cache(get_type_hints)

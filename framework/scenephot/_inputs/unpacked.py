"""A compressed array's plain copy, which its first reading makes and later ones use."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.pixels import Window


def through_copy(copy: Path, unpack: Callable[[], Array], window: Window) -> Array:
    """A `window` of the array that `unpack` gives. A copy that cannot be written or read only costs time."""
    with suppress(OSError, ValueError, EOFError):
        return np.array(np.load(copy, mmap_mode="r")[window])
    whole, partial = unpack(), copy.with_name(f"{uuid.uuid4().hex}.npy")
    try:
        np.save(partial, whole)
        partial.replace(copy)  # another worker may be reading or writing it
    except OSError:
        with suppress(OSError):
            partial.unlink()
    return np.ascontiguousarray(whole[window])

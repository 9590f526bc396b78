"""Short texts that change when an input does, by which the cache knows its entries."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from scenephot._core.component import Component

DIGITS = 32  # hexadecimal; two inputs never share so many by chance


def digest(*parts: object) -> str:
    """A hash of simple values, such as texts and numbers. For arrays, use `fingerprint`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:DIGITS]


def fingerprint(*values: object) -> str:
    """A hash of all that is in these arrays, dataclasses and containers, and of scenephot's own code.

    A path counts with its file's size and time, and a component with its options and its package's code.
    """
    hashed = hashlib.sha256()
    _feed((_code_of(Component), values), hashed.update)
    return hashed.hexdigest()[:DIGITS]


def file_state(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _plugin_classes(component: Component) -> tuple[type, ...]:
    ancestors = type(component).__mro__
    return ancestors[: ancestors.index(Component)]


@cache
def _code_of(owner: type) -> str:
    """A hash of the package that defines a class, or of its file if that stands alone.

    Code under development changes more often than its version does.
    """
    with suppress(OSError, TypeError):  # a class typed at a prompt has no file
        root = Path(inspect.getfile(owner))
        while (root.parent / "__init__.py").is_file():
            root = root.parent
        return _source_digest(root)
    return ""


@cache
def _source_digest(root: Path) -> str:
    hashed = hashlib.sha256()
    for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        hashed.update(file.read_bytes())
    return hashed.hexdigest()


def _feed(value: Any, update: Callable[[bytes], None]) -> None:
    if isinstance(value, np.ndarray):
        update(f"{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif (parts := _parts(value)) is None:
        update(f"{value.item() if isinstance(value, np.generic) else value!a},".encode())
    else:
        update(b"%d[" % len(parts))
        for part in parts:
            _feed(part, update)


def _parts(value: Any) -> Sequence[Any] | None:
    """None for a value whose `repr` shows it whole."""
    if isinstance(value, str | float | int):
        return None
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, dict):
        return [*value, *value.values()]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Path):
        return str(value), file_state(value)
    if isinstance(value, Component):
        return value.name, value.version, [_code_of(owner) for owner in _plugin_classes(value)], vars(value)
    return [vars(value)] if isinstance(value, BaseModel) else None

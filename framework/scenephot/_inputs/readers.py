"""Which reader plugin reads a file."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from scenephot._core.component import blamed
from scenephot._core.errors import Unusable
from scenephot._core.reader import Reader, StoredImage
from scenephot._core.registry import Registry

START_BYTES = 4096  # by which a file is recognised


@cache
def load_readers(plugins: tuple[str | Path, ...] = ()) -> tuple[Reader, ...]:
    """The installed ones, and those of a config's `plugins`."""
    registry = Registry(plugins)
    return tuple(registry.create("reader", name, {}) for name in registry.standalone("reader"))


def has_known_ending(name: str, readers: Sequence[Reader]) -> bool:
    return any(name.lower().endswith(reader.endings) for reader in readers)


def open_images(path: Path, readers: Sequence[Reader]) -> tuple[Reader, list[StoredImage]]:
    """The first reader that recognises the file and can read it, and at least one image."""
    start, reasons = _start_of(path), []
    for reader in readers:
        try:
            with blamed(reader):
                if not reader.recognises(start):
                    continue
                if images := reader.images(path):
                    return reader, images
            reasons.append("the file holds no two-dimensional image")
        except Unusable as reason:
            reasons.append(str(reason))
    raise Unusable(reasons[0] if reasons else _why_foreign(start, readers))


def _start_of(path: Path) -> bytes:
    if not path.is_file():
        raise Unusable("the file does not exist" if not path.exists() else "it is not a file")
    try:
        with path.open("rb") as file:
            return file.read(START_BYTES)
    except OSError as error:
        raise Unusable(f"the file cannot be read: {error}") from None


def _why_foreign(start: bytes, readers: Sequence[Reader]) -> str:
    if start.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return "it is not a FITS file or other image but a web page, as when a download fails; fetch it again"
    names = ", ".join(reader.name for reader in readers) or "none is installed"
    return f"it is not a FITS file, and no other reader knows its format (the readers: {names})"

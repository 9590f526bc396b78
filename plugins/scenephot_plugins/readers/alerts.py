"""The `alerts` reader: Avro files of ZTF's and Rubin's alert packets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from scenephot.plugin import Array, Reader, StoredImage, Unusable
from scenephot_plugins.readers.packets import Stamp, stamps_of

BLOCKS_KEPT = 64  # a frame is read many times in a run, and a block holds one packet or a few


class AlertPackets(Reader):
    """The science and template stamps in ZTF's and Rubin's alert packets. A file may hold many packets."""

    name = "alerts"
    endings: ClassVar[tuple[str, ...]] = (".avro",)

    def recognises(self, start: bytes) -> bool:
        return start.startswith(b"Obj\x01")

    def images(self, path: Path) -> list[StoredImage]:
        """An image's `start` is its block's place in the file; its PACKET card is its place in the block."""
        images: list[StoredImage] = []
        for start, stamps in _blocks(path):
            for place, stamp in enumerate(stamps):
                header = stamp.image.header.with_cards({"PACKET": place}, path.name)
                images.append(replace(stamp.image, index=len(images), header=header, start=start))
        return images

    def pixels(self, path: Path, image: StoredImage, window: tuple[slice, slice]) -> Array:
        try:
            stamps = _block_at(path, image.start, path.stat().st_mtime_ns)
            return np.array(stamps[int(image.header.number("PACKET") or 0)].pixels()[window])
        except (OSError, IndexError, StopIteration):
            raise Unusable(f"{path.name} has changed since its headers were read") from None


@lru_cache(BLOCKS_KEPT)
def _block_at(path: Path, start: int | None, modified: int) -> list[Stamp]:
    """`modified` keeps an older file's stamps from being served."""
    return next(_blocks(path, start))[1]


def _blocks(path: Path, start: int | None = None) -> Iterator[tuple[int, list[Stamp]]]:
    """Each Avro block's place in the file and its stamps, from the block at `start` on."""
    import fastavro

    try:
        with path.open("rb") as file:
            blocks = fastavro.block_reader(file)
            if start is not None:
                file.seek(start)
            for block in blocks:
                yield block.offset, [stamp for packet in block for stamp in stamps_of(packet)]
    except Unusable:
        raise
    except Exception as error:  # fastavro and the decompressors raise many kinds
        detail = f"{type(error).__name__}: {str(error)[:80]}"
        raise Unusable(f"its alert packets are damaged ({detail}); download it again") from None

"""The image HDUs of a FITS file, found from its headers alone.

CFITSIO would unpack a whole gzip file before its size is known, would not notice that a file is
truncated, and takes milliseconds to list a header. So it is kept for compressed pixels.
"""

import bz2
import gzip
import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from scenephot.plugin import Header, Reader, StoredImage, Unusable

CARD, BLOCK = 80, 2880  # bytes
PLAIN_TYPES = {16: ">i2", 32: ">i4", -32: ">f4", -64: ">f8"}  # by BITPIX
MAX_HEADER_BLOCKS = 2000
MAX_HDUS = 2000
LONGEST_SEEK = 2**40  # bytes; past any real file, yet within what the system can address
MAX_GZIP_BYTES = 16 * Reader.max_pixels  # unpacked; such a file is held in memory while it is read
# These describe the primary HDU itself, so extensions do not inherit them.
_OWN = ("NAXIS", "BITPIX", "BSCALE", "BZERO", "BLANK", "EXTNAME", "EXTVER", "EXTTYPE", "BSOFTEN", "BOFFSET")
_TRUNCATED = "the file is truncated; copy or download it again"


def image_hdus(path: Path) -> list[StoredImage]:
    """Every HDU with an image of two axes or more, plain or tile-compressed.

    `start` is the byte at which its pixels begin, and None if they are compressed.
    """
    try:
        with path.open("rb") as file:
            stream = _unpacked(file)
            images = list(walk(stream, path.name, zipped=stream is not file))
    except EOFError:
        raise Unusable(_TRUNCATED) from None
    except (OSError, zlib.error) as error:
        raise Unusable(f"the file cannot be read: {error}") from None
    return images if stream is file else [replace(image, start=None, compressed=True) for image in images]


def _unpacked(file: BufferedReader) -> BufferedIOBase:
    """The file's first bytes tell whether it is compressed, whatever it is called."""
    start = file.peek(3)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    return bz2.BZ2File(file) if start.startswith(b"BZh") else file


def walk(stream: BufferedIOBase, filename: str, zipped: bool) -> Iterator[StoredImage]:
    """The images of an open file, which is `zipped` if `stream` unpacks it."""
    inherited = ""
    for index in range(MAX_HDUS):
        block = stream.read(BLOCK)
        if not block.startswith(b"XTENSION" if index else b"SIMPLE"):
            if index:
                return
            raise Unusable("it is not a FITS file (plain, gzip, bzip2 or tile-compressed)")
        cards = _read_cards(stream, block)
        header = Header(cards + inherited, filename)
        stored = _axes(header, "NAXIS")
        compressed = header.get("ZIMAGE") == "T" and header.get("XTENSION") == "BINTABLE"
        if compressed or not index or header.get("XTENSION") == "IMAGE":
            axes = _axes(header, "ZNAXIS") if compressed else stored
            Reader.check_size(axes)
            if len(axes) >= 2 and min(axes[-2:]) > 1 and all(axes):
                start = None if compressed else stream.tell()
                yield StoredImage(index, axes, header, start, compressed=compressed)
        if not index:
            split = (cards[at : at + CARD] for at in range(0, len(cards), CARD))
            inherited = "".join(card for card in split if not card.startswith(_OWN))
        if stored:
            heap = _count(header, "PCOUNT") if index and "PCOUNT" in header else 0
            length = math.prod(stored) * abs(int(header.number("BITPIX") or 8)) // 8 + heap
            _skip(stream, length, zipped)
    raise Unusable(f"the file has over {MAX_HDUS} HDUs; split it")


def _read_cards(stream: BufferedIOBase, block: bytes) -> str:
    """The cards before END, of the header that starts with `block`."""
    text = ""
    for _ in range(MAX_HEADER_BLOCKS):
        for start in range(0, len(block), CARD):
            if block.startswith((b"END     ", b"END\0"), start):
                return (text + block[:start].decode("latin-1")).replace("\0", " ")
        if len(block) < BLOCK:
            raise EOFError
        text += block.decode("latin-1")
        block = stream.read(BLOCK)
    raise Unusable("the header is damaged: it has no END card")


def _skip(stream: BufferedIOBase, length: int, zipped: bool) -> None:
    """Move past `length` bytes of data, which must all be there, and their padding, which need not."""
    if zipped and stream.tell() + length > MAX_GZIP_BYTES:
        raise Unusable(f"the file unpacks to over {MAX_GZIP_BYTES:,} bytes; unpack it first")
    if length:
        stream.seek(min(length - 1, LONGEST_SEEK), 1)
        if not stream.read(1 + -length % BLOCK):
            raise EOFError


def _axes(header: Header, keyword: str) -> tuple[int, ...]:
    return tuple(_count(header, f"{keyword}{axis}") for axis in range(_count(header, keyword), 0, -1))


def _count(header: Header, keyword: str) -> int:
    value = header.number(keyword)
    if value is None or value < 0:
        raise Unusable(f"the header is damaged: {keyword} is missing or is not a size")
    return int(value)

"""SCAMP's `.head` files, which hold an image's WCS beside it and take the place of the header's."""

import re
from pathlib import Path

from scenephot._conventions.header import CARD, Header
from scenephot._core.errors import Unusable
from scenephot._core.limits import MAX_HEAD_BYTES
from scenephot._inputs.file_names import stem_of


def read_head(image: Path, images: int) -> list[Header] | None:
    """A header for each of the file's `images`; None if there is no such file. Raises `Unusable`."""
    path = image.with_name(stem_of(image) + ".head")
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            text = file.read(MAX_HEAD_BYTES).decode("latin-1")
    except OSError as error:
        raise Unusable(f"{path.name} cannot be read ({error.strerror})") from None
    lines = text.splitlines() if "\n" in text.strip() else re.findall(f".{{1,{CARD}}}", text)
    sections = [""]
    for line in lines:
        if line.strip() == "END":
            sections.append("")
        else:
            sections[-1] += line[:CARD].ljust(CARD)
    headers = [Header(cards, path.name) for cards in sections if cards.strip()]
    if len(headers) != images:
        raise Unusable(f"{path.name} holds {len(headers)} headers for {images} images")
    return headers

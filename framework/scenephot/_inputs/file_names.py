"""The names of FITS files."""

import re
from pathlib import Path

FITS_ENDING = re.compile(r"(?i)\.(fits?|fts)(\.(gz|fz|bz2))?$|\.fz$")
COMPRESSED_ENDINGS = (".fz", ".gz", ".bz2")


def stem_of(path: Path) -> str:
    """The file's name without .fits and any ending for its compression: what `{stem}` stands for."""
    return FITS_ENDING.sub("", path.name) if FITS_ENDING.search(path.name) else path.stem

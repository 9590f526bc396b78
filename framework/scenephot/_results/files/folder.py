"""An output folder is replaced as a whole: no file moves into place until all are written."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._results.files.atomic import replacing

OWNED = (
    "lightcurves/*",
    "errors/*",
    "groups/*",
    "scenes/*",
    "exports/*",
    "figures/*",
    "passbands/*",
    "report.html",
    "injection.ecsv",
    "catalog.ecsv",
    "calibration.fits",
)


class Folder:
    """Get one from `open_folder`. Names are relative to it."""

    def __init__(self, root: Path, stack: ExitStack) -> None:
        self.root, self._stack = root, stack
        self.staged: dict[str, Path] = {}

    def path(self, name: str) -> Path:
        """Where to write the file for now."""
        self.staged[name] = self._stack.enter_context(replacing(self.root / name))
        return self.staged[name]

    def text(self, name: str, text: str) -> str:
        self.path(name).write_text(text, encoding="utf-8")
        return name

    def table(self, name: str, table: Table) -> str:
        with self.path(name).open("w", encoding="utf-8") as file:
            table.write(file, format="ascii.ecsv")
        return name

    def json(self, name: str, value: Any) -> str:
        return self.text(name, json.dumps(plain(value), indent=1, allow_nan=False) + "\n")


@contextmanager
def open_folder(root: Path, owned: Sequence[str] = OWNED) -> Iterator[Folder]:
    """Afterwards, the `owned` files of an earlier run that were not written again move to superseded/."""
    with ExitStack() as stack:
        folder = Folder(root, stack)
        yield folder
    for file in [file for pattern in owned for file in root.glob(pattern)]:
        if (name := file.relative_to(root).as_posix()) not in folder.staged:
            with suppress(OSError):
                (root / "superseded" / name).parent.mkdir(parents=True, exist_ok=True)
                file.replace(root / "superseded" / name)


def plain(value: Any) -> Any:
    """What JSON can hold: no NumPy type, and null for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

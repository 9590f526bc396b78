"""A source's answers, saved with the outputs so that a later run needs no network and gives the same numbers.

Each has a folder, with the raw replies, the files made from them, and query.json, which says what was asked.
"""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scenephot._core.archive import Archive, ArchiveSource, SkyRegion
from scenephot._core.component import blamed
from scenephot._core.errors import ScenephotError, Unusable
from scenephot._inputs.archives.client import Client
from scenephot._inputs.archives.transport import send
from scenephot._inputs.plate import project

RECORD = "query.json"
MARGIN = 1.2  # a wider region is fetched than is needed, so that later frames need no new query
Fetch = Callable[[SkyRegion, Archive], tuple[dict[str, bytes], dict[str, Any]]]
"""Calls a source, and gives the files to save, by name, and the facts to keep in the record."""


class FetchError(ScenephotError):
    """An archive gave nothing of use. Unlike a bad input, this may pass."""


@dataclass(frozen=True)
class Saved:
    folder: Path
    record: dict[str, Any]


def saved_or_fetched(
    root: Path, source: ArchiveSource, region: SkyRegion, bands: Sequence[str], fetch: Fetch
) -> Saved:
    """The oldest saved answer of this source that covers the region and the bands, or else a new one."""
    options = source.model_dump(mode="json", exclude=set(ArchiveSource.model_fields))
    asker = {"kind": source.kind, "name": source.name, "version": source.version, "options": options}
    earlier = [one for one in _saved_answers(root) if _serves(one, asker, region, bands)]
    if earlier:
        return min(earlier, key=lambda one: one.record["date"])
    wider = SkyRegion(round(region.ra, 6), round(region.dec, 6), round(MARGIN * region.radius, 6))
    client = Client(partial(send, timeout=source.timeout), source.retries)
    try:
        with blamed(source):
            files, facts = fetch(wider, client)
    except Unusable as reason:
        raise FetchError(f"the {source.kind} source '{source.name}' failed: {reason}") from None
    record = {"source": asker, "region": asdict(wider), "bands": list(bands)}
    folder = root / f"{source.kind}-{source.name}-{hashlib.sha256(repr(record).encode()).hexdigest()[:8]}"
    replies = {f"reply-{number}.raw": body for number, (_, body) in enumerate(client.replies, 1)}
    record |= {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "queries": [
            asdict(q) | {"reply": name} for name, (q, _) in zip(replies, client.replies, strict=True)
        ],
        "files": list(files),
        "warnings": client.warnings,
        **facts,
    }
    _write_whole(folder, replies | files | {RECORD: json.dumps(record, indent=1).encode()})
    return Saved(folder, record)


def _saved_answers(root: Path) -> list[Saved]:
    """A damaged one is passed over, and so fetched again."""
    answers = []
    for path in sorted(root.glob(f"[!.]*/{RECORD}")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(path.read_bytes())
            if all((path.parent / name).is_file() for name in record["files"]):
                answers.append(Saved(path.parent, record))
    return answers


def _serves(saved: Saved, asker: dict[str, Any], region: SkyRegion, bands: Sequence[str]) -> bool:
    if saved.record.get("source") != asker or not set(bands) <= set(saved.record["bands"]):
        return False
    held = SkyRegion(**saved.record["region"])
    apart = np.hypot(*project(np.array([[region.ra, region.dec]]), np.array([held.ra, held.dec]))[0])
    return bool(apart + region.radius <= held.radius)


def _write_whole(folder: Path, files: dict[str, bytes]) -> None:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as scratch:
            draft = Path(scratch) / folder.name
            draft.mkdir()
            for name, content in files.items():
                (draft / name).write_bytes(content)
            shutil.rmtree(folder, ignore_errors=True)
            draft.replace(folder)
    except OSError as error:
        raise ScenephotError(f"cannot write {folder}: {error.strerror}. Choose another --output") from error

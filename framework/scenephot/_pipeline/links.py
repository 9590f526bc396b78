"""The step that matches frames to one another, on the workers. Links are cached, as reductions are."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._pipeline.execution.context import Context
from scenephot._pipeline.execution.fingerprints import digest, fingerprint
from scenephot._pipeline.execution.packing import read_packed, write_packed
from scenephot._stages.series.linking import Chart, Link, link


def link_frames(
    context: Context, base: Chart, others: Sequence[Chart], purpose: str = "registration"
) -> list[Link | None]:
    """The map from `base` to each of `others`, or None. A cached one serves if neither frame has changed.

    Each `purpose` has a cache of its own, as its charts hold other objects.
    """
    path, common = context.cache / "links" / f"{digest(base.label, purpose)}.npz", fingerprint(base)
    keys, links = [fingerprint(common, other) for other in others], _read(path)
    if new := {key: other for key, other in zip(keys, others, strict=True) if key not in links}:
        links |= zip(
            new, context.workers.map(partial(link, base), new.values(), "Matching frames"), strict=True
        )
        _write(path, {key: links[key] for key in keys})
    return [links[key] for key in keys]


def _read(path: Path) -> dict[str, Link | None]:
    columns = read_packed(path).values()
    return {
        str(key): Link(seed, bool(by_header), float(chance)) if np.isfinite(seed).all() else None
        for key, seed, by_header, chance in zip(*columns, strict=True)
    }


def _write(path: Path, links: dict[str, Link | None]) -> None:
    """Frames that did not match have a seed of NaN."""
    rows = [one or Link(np.full((3, 2), np.nan), by_header=False, chance=1.0) for one in links.values()]
    columns = {field.name: np.array([getattr(one, field.name) for one in rows]) for field in fields(Link)}
    write_packed(path, {"key": np.array(list(links))} | columns)

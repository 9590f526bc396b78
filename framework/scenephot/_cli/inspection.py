"""What `scenephot inspect` shows: each value read from a header, and the keyword that gave it."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from scenephot._config.components import choose_instrument
from scenephot._core.errors import Unusable
from scenephot._core.registry import Registry
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.readers import load_readers
from scenephot._inputs.tables.images import ImageEntry

_SHOWN = {
    "mjd": "{:.6f} (mid-exposure, UTC)",
    "exptime": "{:g} s",
    "band": "{}",
    "band_group": "{}",
    "sncosmo_band": "{}",
    "camera": "{}",
    "gain": "{:.4g} e-/count",
    "saturation": "{:.7g}",
    "zero_point": "{:.4f} mag",
    "site": "longitude {0[0]:.3f}° east, latitude {0[1]:.3f}°",
    "wcs": "centre {0[ra]:.5f} {0[dec]:+.5f}, {0[scale]:.4f}″/pixel",
    "weight": "{0[holds]} in HDU {0[hdu]}",
    "mask": "HDU {0[hdu]}",
    "area": "each pixel is multiplied by its own",
}


def inspect_files(paths: Iterable[Path], plugins: Iterable[str] = ()) -> list[dict[str, Any]]:
    """Plain data: a row for each science image, or one with the `error` for a file that cannot be read."""
    plugins = tuple(plugins)
    choose, readers = partial(choose_instrument, Registry(plugins)), load_readers(plugins)
    rows = []
    for path in paths:
        try:
            rows += [_row(frame) for frame in describe_file(ImageEntry(Path(path)), choose, readers)]
        except Unusable as reason:
            rows.append({"image": str(path), "error": str(reason)})
    return rows


def inspection_table(rows: list[dict[str, Any]]) -> RenderableType:
    """The rows of `inspect_files`, a block each."""
    parts: list[RenderableType] = []
    for row in rows:
        parts.append(Text(row["image"], "bold", overflow="fold"))
        body = Text(f"Not usable: {row['error']}", "red") if "error" in row else _values(row)
        parts.append(Padding(body, (0, 0, 1, 2), expand=False))
    return Group(*parts)


def _row(frame: FrameInfo) -> dict[str, Any]:
    wcs = None
    if frame.plate:
        ra, dec = frame.plate.to_sky((np.array([frame.shape[::-1]]) - 1) / 2)[0].tolist()
        wcs = {"ra": ra, "dec": dec, "scale": frame.plate.scale}
    return {
        "image": frame.label,
        "hdu": frame.hdu,
        "shape": list(frame.shape),
        "instrument": frame.instrument,
        "mjd": frame.mjd,
        "exptime": frame.exptime or None,
        "band": frame.band,
        "band_group": frame.band_group,
        "camera": frame.camera,
        "zero_point": frame.zero_point,
        "sncosmo_band": frame.sncosmo_band,
        "gain": frame.gain,
        "saturation": frame.saturation,
        "site": frame.site and list(frame.site),
        "wcs": wcs,
        "weight": frame.weight and {"hdu": frame.weight.hdu, "holds": frame.weight.role},
        "mask": frame.mask and {"hdu": frame.mask.hdu},
        "area": frame.sources.get("area"),
        "keywords": {"wcs" if key == "plate" else key: source for key, source in frame.sources.items()},
        "notes": list(frame.notes),
    }


def _values(row: dict[str, Any]) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    for style in ("cyan", "", "green"):
        table.add_column(style=style, overflow="fold")
    table.add_row("instrument", Text(row["instrument"]))
    table.add_row("image", f"{row['shape'][1]} × {row['shape'][0]} pixels in HDU {row['hdu']}")
    for key, form in _SHOWN.items():
        value = Text("none", "dim") if row[key] is None else Text(form.format(row[key]))
        table.add_row(key, value, Text(row["keywords"].get(key, "")))
    return Group(table, *(Text(note, "yellow") for note in row["notes"]))

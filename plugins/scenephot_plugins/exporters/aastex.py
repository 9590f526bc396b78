"""A table for the AAS journals."""

import math
import unicodedata
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from scenephot.plugin import Exporter, LightCurve

ESCAPES = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"},
}
SYSTEMS = {"ab": "AB", "vega": "Vega", "instrumental": "instrumental"}
ROWS_ON_A_PAGE = 45  # a longer table must be allowed to break


class Aastex(Exporter):
    """An AASTeX deluxetable of magnitudes and upper limits."""

    name: ClassVar[str] = "aastex"
    suffix: ClassVar[str] = ".tex"

    rows: Literal["nightly", "exposures"] = "nightly"
    """A row per night and band, or per exposure."""

    def write(self, curve: LightCurve, path: Path) -> None:
        table = getattr(curve, self.rows)
        cameras = "camera" in table.colnames and len(set(table["camera"])) > 1
        bands = [_band(row, curve) for row in table]
        columns = {
            "MJD": [f"{row['time']:.3f}" for row in table],
            "Band": bands,
            "Magnitude": [_magnitude(row) for row in table],
            "Flux": [_flux(row) for row in table],
        }
        if cameras:
            columns["Camera"] = [_text(row["camera"]) for row in table]
        rows = [" & ".join(cells) for cells in zip(*columns.values(), strict=True)]
        lines = [
            *([r"\startlongtable"] if len(rows) > ROWS_ON_A_PAGE else []),
            rf"\begin{{deluxetable}}{{{'ccccl' if cameras else 'cccc'}}}",
            rf"\tablecaption{{Photometry of {_text(curve.name)}}}",
            r"\tablehead{" + " & ".join(rf"\colhead{{{heading}}}" for heading in columns) + "}",
            r"\startdata",
            " \\\\\n".join(rows),
            r"\enddata",
            rf"\tablecomments{{{' '.join(self._comments(table, bands))}}}",
            r"\end{deluxetable}",
        ]
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def _comments(self, table: Any, bands: list[str]) -> list[str]:
        what = "the mean of a night's exposures" if self.rows == "nightly" else "one exposure"
        comments = [f"Each row is {what}. Errors are $1\\sigma$, and leave out that of the zero point."]
        if len(limits := table[np.isfinite(table["mag_limit"])]):
            sigmas = 10 ** (0.4 * (limits["zp"][0] - limits["mag_limit"][0])) / limits["fluxerr"][0]
            comments.append(f"Limits are ${sigmas:.3g}\\sigma$.")
        for band, row in dict(zip(bands, table, strict=True)).items():
            error = table.meta.get("bands", {}).get(row["band"], {}).get("zero_point_error")
            zero_point = f"{row['zp']:g}" + (rf" \pm {error:.4f}" if error else "")
            system = SYSTEMS[row["zpsys"]]
            comments.append(f"In {band}, magnitudes are {system} and a flux of 1 is ${zero_point}$ mag.")
        return comments


def _band(row: Any, curve: LightCurve) -> str:
    """The name that a reader knows, such as i. The column `band` has sncosmo's, such as desi."""
    known = row["band_group"] if "band_group" in row.colnames else curve.short_bands.get(row["band"])
    return _text(known or row["band"])


def _magnitude(row: Any) -> str:
    if math.isfinite(row["mag"]):
        return rf"${row['mag']:.3f} \pm {row['magerr']:.3f}$"
    return f"$>{row['mag_limit']:.2f}$" if math.isfinite(row["mag_limit"]) else r"\nodata"


def _flux(row: Any) -> str:
    """To two digits of the error."""
    if not (math.isfinite(row["flux"]) and row["fluxerr"] > 0):
        return r"\nodata"
    digits = max(1 - math.floor(math.log10(row["fluxerr"])), 0)
    return rf"${row['flux']:.{digits}f} \pm {row['fluxerr']:.{digits}f}$"


def _text(text: str) -> str:
    return "".join(ESCAPES.get(letter, letter) for letter in unicodedata.normalize("NFC", text))

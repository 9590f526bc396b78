"""The table that SkyPortal's page for uploading photometry takes."""

import re
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field, PositiveInt

from scenephot.plugin import LightCurve, Unusable
from scenephot_plugins.exporters.submission import Point, Submission

SNCOSMO_NAME = r"[a-z0-9:_-]{4,}"  # the form of the names in sncosmo's registry, which SkyPortal uses


class SkyPortal(Submission):
    """Fluxes for SkyPortal's upload page. SkyPortal itself decides which of them are upper limits."""

    name: ClassVar[str] = "skyportal"
    suffix: ClassVar[str] = ".skyportal.csv"

    instrument_id: PositiveInt | None = None
    """Your SkyPortal's number for the instrument. Without it, you choose the instrument on the page."""
    filters: dict[str, Annotated[str, Field(pattern=r"^[^\s,]+$")]] = Field(default_factory=dict)
    """SkyPortal's name for each band, such as {r: sdssr}. By default it is the band's name in sncosmo."""

    def write(self, curve: LightCurve, path: Path) -> None:
        rows = [self._row(point) for point in self.points(curve)]
        # The page splits the text at commas and line feeds, and knows no quoting.
        lines = [",".join(rows[0]), *(",".join(row.values()) for row in rows)]
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")

    def _row(self, point: Point) -> dict[str, str]:
        row = {
            "mjd": f"{point.time:.6f}",
            "flux": f"{point.flux:.7g}",
            "fluxerr": f"{point.fluxerr:.7g}",
            "zp": f"{point.zp:g}",
            "magsys": point.system,
            "filter": self._filter(point),
            "altdata.flags": str(point.flags),
        }
        return row | {"instrument_id": str(self.instrument_id)} if self.instrument_id else row

    def _filter(self, point: Point) -> str:
        if stated := point.choose(self.filters):
            return str(stated)
        if re.fullmatch(SNCOSMO_NAME, point.band):
            return point.band
        raise Unusable(
            f"SkyPortal knows a band by its name in sncosmo, and {point.filter} has none: give it in the "
            f"exporter's `filters`, as in {{{point.filter}: NAME}}, or under `bands` in the config"
        )

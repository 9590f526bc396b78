"""The AAVSO Extended File Format, version 1.2."""

import math
import re
from importlib.metadata import version
from pathlib import Path
from typing import ClassVar

from pydantic import Field, field_validator

from scenephot.plugin import LightCurve, Unusable
from scenephot_plugins.exporters.submission import JD_OF_MJD_ZERO, Point, Submission

FILTERS = {
    **{band: band for band in "UBVRIJHK"},
    **{band: f"S{band.upper()}" for band in "ugriz"},
    **{"Ks": "K", "y": "Y"},
}
AB_FILTERS = {"SU", "SG", "SR", "SI", "SZ", "ZS", "Y"}
VEGA_FILTERS = {*"UBVRIJHK", "TB", "TG", "TR", "CV", "CR"}
OTHER_FILTERS = {"STU", "STV", "STB", "STY", "STHBW", "STHBN", "MA", "MB", "MI", "HA", "HAC"}
COLUMNS = "NAME,DATE,MAG,MERR,FILT,TRANS,MTYPE,CNAME,CMAG,KNAME,KMAG,AMASS,GROUP,CHART,NOTES"
PLAIN_TEXT = r"[ !\"$-+\--{}~]"  # printable ASCII without the comment sign, the comma and the bar
LONGEST_NAME, LONGEST_CHART = 30, 20  # characters, as the format sets them
SMALLEST_ERROR = 0.001  # magnitudes; a smaller one would be written as 0


class Aavso(Submission):
    """A report for the AAVSO's WebObs, in its extended format, as ensemble photometry."""

    name: ClassVar[str] = "aavso"
    suffix: ClassVar[str] = ".aavso.txt"
    facts: ClassVar[dict[str, str]] = {
        "observer_code": "the code that the AAVSO gave you",
        "chart": "the ID of the AAVSO's sequence or the name of your catalog",
    }

    observer_code: str = Field(pattern=r"^[A-Za-z0-9]+$")
    """The observer code that the AAVSO gave you."""
    chart: str = Field(pattern=rf"^{PLAIN_TEXT}+$", max_length=LONGEST_CHART, coerce_numbers_to_str=True)
    """The ID of the AAVSO's sequence of comparison stars, or a catalog's name such as `APASS DR10`."""
    transformed: bool = False
    """Whether to mark the magnitudes as transformed. They are if the run had `color_term` and the
    target's `color`."""
    filters: dict[str, str] = Field(default_factory=dict)
    """The AAVSO's code for each band, such as {clear: CV}. Those of UBVRI, JHK and ugrizy are known."""

    @field_validator("filters")
    @classmethod
    def _known_codes(cls, filters: dict[str, str]) -> dict[str, str]:
        codes = sorted(AB_FILTERS | VEGA_FILTERS | OTHER_FILTERS)
        if unknown := [code for code in filters.values() if code not in codes]:
            raise ValueError(f"the AAVSO has no filter '{unknown[0]}'. Its codes: {', '.join(codes)}")
        return filters

    def write(self, curve: LightCurve, path: Path) -> None:
        if not re.fullmatch(rf"{PLAIN_TEXT}{{1,{LONGEST_NAME}}}", curve.name):
            raise Unusable(
                f"the AAVSO takes a name of up to {LONGEST_NAME} ASCII characters, with no comma, # or |; "
                "give the target its name in the AAVSO's VSX"
            )
        lines = [
            "#TYPE=EXTENDED",
            f"#OBSCODE={self.observer_code.upper()}",
            f"#SOFTWARE=scenephot {version('scenephot')}",
            "#DELIM=,",
            "#DATE=JD",
            "#OBSTYPE=CCD",
            f"#{COLUMNS}",
            *(self._line(curve.name, point) for point in self.points(curve)),
        ]
        path.write_text("\n".join(lines) + "\n", encoding="ascii")

    def _line(self, name: str, point: Point) -> str:
        cells = {
            "NAME": name,
            "DATE": f"{point.time + JD_OF_MJD_ZERO:.5f}",
            "MAG": f"{point.mag:.3f}" if point.detected else f"<{point.mag_limit:.2f}",
            "FILT": self._filter(point),
            "TRANS": "YES" if self.transformed else "NO",
            "MTYPE": "STD",
            "CNAME": "ENSEMBLE",
            "CHART": self.chart,
            "NOTES": f"PSF photometry by scene modelling|NOBS={point.exposures}",
        }
        if point.detected:
            cells["MERR"] = f"{max(point.magerr, SMALLEST_ERROR):.3f}"
        if math.isfinite(point.airmass):
            cells["AMASS"] = f"{point.airmass:.3f}"
        return ",".join(cells.get(column, "na") for column in COLUMNS.split(","))

    def _filter(self, point: Point) -> str:
        code: str | None = point.choose(self.filters) or FILTERS.get(point.group)
        if code is None:
            raise Unusable(
                f"the AAVSO's code for band {point.filter} is not known: give it in the exporter's "
                f"`filters`, as in {{{point.filter}: CV}}"
            )
        if code in (VEGA_FILTERS if point.system == "ab" else AB_FILTERS):
            ours, theirs = ("AB", "Vega") if point.system == "ab" else ("Vega", "AB")
            raise Unusable(
                f"the AAVSO's filter {code} is on the {theirs} system, and band {point.filter} was "
                f"calibrated on {ours}; check calibration.system and the exporter's `filters`"
            )
        return code

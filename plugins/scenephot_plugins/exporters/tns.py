"""The Transient Name Server's report of an astronomical transient, as its bulk interface takes it."""

import json
import math
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, NonNegativeInt

from scenephot.plugin import LightCurve, Unusable
from scenephot_plugins.exporters.submission import Point, Submission

# The numbers in these tables are the TNS's own.
UNITS = {"ab": 1, "vega": 3}
SURVEY_FILTERS = {
    **{f"ztf{band}": number for number, band in enumerate("gri", 110)},
    **{f"ps1::{band}": number for number, band in enumerate("griz", 56)},
    **{f"lsst{band}": number for number, band in enumerate("ugrizy", 160)},
    **{"atlasc": 71, "atlaso": 72, "desy": 81},
}
STANDARD_FILTERS = {
    **{band: number for number, band in enumerate("UBVRIJHK", 10)},
    **{band: number for number, band in enumerate("ugrizyw", 20)},
}
OTHER_ARCHIVE = 0
MJD_ZERO = datetime(1858, 11, 17)


class Tns(Submission):
    """A report for the Transient Name Server: the position, the last upper limit, and the detections."""

    name: ClassVar[str] = "tns"
    suffix: ClassVar[str] = ".tns.json"
    facts: ClassVar[dict[str, str]] = {
        "reporter": "the authors of the report",
        "group_id": "the TNS's number for your group, or 0 for none",
        "instrument_id": "the TNS's number for your instrument, or 0 for one that it does not list",
    }

    reporter: str = Field(min_length=1)
    """The authors of the report."""
    group_id: NonNegativeInt
    """The TNS's number for the group that reports, and whose data these are; 0 for none."""
    instrument_id: NonNegativeInt | dict[str, NonNegativeInt]
    """The TNS's number for the instrument, or a number for each value of the column `camera`."""
    at_type: NonNegativeInt = 1
    """The TNS's number for the kind of transient; 1 is a possible supernova."""
    archival_remarks: str = ""
    """The archival image that lacks the source. It is needed if no limit precedes the first detection."""
    filters: dict[str, NonNegativeInt] = Field(default_factory=dict)
    """The TNS's number for each band, such as {clear: 1}. Those of the usual bands are known."""

    def write(self, curve: LightCurve, path: Path) -> None:
        points = self.points(curve)
        if not math.isfinite(curve.ra):
            raise Unusable("the TNS needs a position on the sky, and the run had no WCS or catalog")
        if not (detections := [point for point in points if point.detected]):
            raise Unusable("the TNS needs a detection, and every point is an upper limit")
        report = {
            "ra": {"value": round(curve.ra, 7)},
            "dec": {"value": round(curve.dec, 7)},
            "reporting_group_id": self.group_id,
            "discovery_data_source_id": self.group_id,
            "reporter": self.reporter,
            "discovery_datetime": _date(detections[0]),
            "at_type": self.at_type,
            "internal_name": curve.name,
            "non_detection": self._non_detection([p for p in points if p.time < detections[0].time]),
            "photometry": {"photometry_group": dict(enumerate(map(self._detection, detections)))},
        }
        path.write_text(json.dumps({"at_report": {0: report}}, indent=1) + "\n", encoding="utf-8")

    def _non_detection(self, earlier: list[Point]) -> dict[str, Any]:
        if earlier:
            return self._observation(earlier[-1]) | {"limiting_flux": round(earlier[-1].mag_limit, 2)}
        if self.archival_remarks:
            return {"archiveid": OTHER_ARCHIVE, "archival_remarks": self.archival_remarks}
        raise Unusable(
            "the TNS needs an upper limit before the first detection. Run with "
            "`photometry.measure_off: true` if you have earlier frames, or name an archival image "
            "in the exporter's `archival_remarks`"
        )

    def _detection(self, point: Point) -> dict[str, Any]:
        return self._observation(point) | {"flux": round(point.mag, 3), "flux_error": round(point.magerr, 3)}

    def _observation(self, point: Point) -> dict[str, Any]:
        observation = {
            "obsdate": _date(point),
            "flux_units": UNITS[point.system],
            "filter_value": self._filter(point),
            "instrument_value": self._instrument(point),
        }
        return observation | {"exptime": round(point.exptime, 1)} if point.exptime > 0 else observation

    def _filter(self, point: Point) -> int:
        stated: int | None = point.choose(self.filters)
        number = (
            SURVEY_FILTERS.get(point.band, STANDARD_FILTERS.get(point.group)) if stated is None else stated
        )
        if number is None:
            raise Unusable(
                f"the TNS's number for band {point.filter} is not known: give it in the exporter's "
                f"`filters`, as in {{{point.filter}: 1}}"
            )
        return number

    def _instrument(self, point: Point) -> int:
        if isinstance(self.instrument_id, int):
            return self.instrument_id
        cameras = [point.camera] if point.camera in self.instrument_id else point.camera.split(", ")
        numbers = {self.instrument_id.get(camera) for camera in cameras}
        if None in numbers:
            raise Unusable(f"the exporter's `instrument_id` has no number for the camera '{point.camera}'")
        if len(numbers) > 1:
            raise Unusable(f"one night averages {point.camera}; give the exporter `rows: exposures`")
        return self.instrument_id[cameras[0]]


def _date(point: Point) -> str:
    """In UTC."""
    return (MJD_ZERO + timedelta(days=point.time)).isoformat(" ", "milliseconds")

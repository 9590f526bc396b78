"""What the exporters for outside databases share. They write a file, and send nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from scenephot.plugin import Exporter, LightCurve, Unusable

JD_OF_MJD_ZERO = 2400000.5


@dataclass(frozen=True)
class Point:
    """A row of a light curve. What the run did not know is NaN, or empty text."""

    time: float  # MJD
    band: str  # as in the table's `band` column
    filter: str  # the header's name for it
    group: str  # its standard name, such as r
    camera: str
    flux: float
    fluxerr: float
    zp: float
    system: str  # ab or vega
    mag: float
    magerr: float  # the zero point's error is included, as a database has no other place for it
    mag_limit: float
    airmass: float
    exptime: float  # seconds
    exposures: int
    flags: int

    @property
    def detected(self) -> bool:
        return math.isfinite(self.mag)

    def choose(self, by_band: Mapping[str, Any]) -> Any:
        """The value under any name of this point's band; None if there is none."""
        return next((by_band[name] for name in (self.band, self.filter, self.group) if name in by_band), None)


class Submission(Exporter):
    """An exporter of calibrated points, which may need facts that only the user has."""

    facts: ClassVar[dict[str, str]] = {}
    """What each required option is, for the error when it is missing."""

    rows: Literal["nightly", "exposures"] = "nightly"
    """A row per night and band, or per exposure."""

    @model_validator(mode="before")
    @classmethod
    def _has_facts(cls, options: Any) -> Any:
        if missing := [f"`{key}`, {fact}" for key, fact in cls.facts.items() if key not in options]:
            raise ValueError(f"the {cls.name} exporter needs {'; and '.join(missing)}")
        return options

    def points(self, curve: LightCurve) -> list[Point]:
        """The detections and upper limits, with any limits from outside the window, in order of time."""
        outside = [] if curve.off is None else [row for row in curve.off if math.isfinite(row["mag_limit"])]
        points = [_point(row, curve) for row in (*getattr(curve, self.rows), *outside)]
        if uncalibrated := [point.filter for point in points if point.system == "instrumental"]:
            raise Unusable(
                f"it needs calibrated magnitudes, and band {uncalibrated[0]} has no zero point: "
                "give a calibration.catalog that covers it"
            )
        measured = [point for point in points if point.detected or math.isfinite(point.mag_limit)]
        if not measured:
            raise Unusable("it has no measured flux")
        return sorted(measured, key=lambda point: point.time)


def _point(row: Any, curve: LightCurve) -> Point:
    cells, band = {name: row[name] for name in row.colnames}, str(row["band"])
    own = curve.short_bands.get(band, band)
    zero_point_error = curve.exposures.meta.get("bands", {}).get(band, {}).get("zero_point_error") or 0.0
    return Point(
        time=float(cells["time"]),
        band=band,
        filter=own,
        group=str(cells.get("band_group", own)),
        camera=str(cells.get("camera", "")),
        flux=float(cells["flux"]),
        fluxerr=float(cells["fluxerr"]),
        zp=float(cells["zp"]),
        system=str(cells["zpsys"]),
        mag=float(cells.get("mag", math.nan)),
        magerr=math.hypot(cells.get("magerr", math.nan), zero_point_error),
        mag_limit=float(cells["mag_limit"]),
        airmass=float(cells.get("airmass", math.nan)),
        exptime=float(cells.get("exptime", math.nan)),
        exposures=int(cells.get("exposures", 1)),
        flags=int(cells.get("flags", 0)),
    )

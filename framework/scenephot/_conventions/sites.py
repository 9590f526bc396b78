"""Where a telescope stands, in the many ways that headers write it."""

import math
import re

from scenephot._conventions.header import Header, to_number

GROUND = (6.35e6, 6.39e6)  # metres from the Earth's centre: sea level at the poles, to above any mountain
HIGHEST_SITE = 9e3  # metres
WGS84_AXIS_RATIO_SQUARED = 0.9933056  # 1 − e²


def read_site(header: Header) -> tuple[float, float] | None:
    """Longitude east and latitude in degrees; None for a spacecraft.

    Longitudes are east unless their comment says west.
    """
    if (to_number(header.get("OBSGEO-H")) or 0.0) > HIGHEST_SITE:
        return None
    if "OBSGEO-X" in header:
        x, y, z = (header.number(f"OBSGEO-{axis}") or 0.0 for axis in "XYZ")
        if (distance := math.hypot(x, y, z)) > GROUND[1]:
            return None
        if distance > GROUND[0]:
            geodetic = math.atan2(z, WGS84_AXIS_RATIO_SQUARED * math.hypot(x, y))
            return math.degrees(math.atan2(y, x)), math.degrees(geodetic)
    for keywords in (
        ("OBSGEO-L", "OBSGEO-B"),
        ("LONGITUD", "LATITUDE"),
        ("SITELONG", "SITELAT"),
        ("LONG-OBS", "LAT-OBS"),
        ("OBS-LONG", "OBS-LAT"),
        ("OBSLON", "OBSLAT"),
        ("ESO TEL GEOLON", "ESO TEL GEOLAT"),
    ):
        longitude, latitude = (_degrees(header.get(keyword)) for keyword in keywords)
        if longitude is not None and latitude is not None and 0 < abs(latitude) <= 90:
            for keyword in keywords:
                header.text(keyword)
            comment = header.comment(keywords[0]).lower()
            if re.search(r"\bw(est)?\b", comment) and not re.search(r"\be(ast)?\b|neg", comment):
                longitude = -longitude
            return (longitude + 180) % 360 - 180, latitude
    return None


def _degrees(text: str | None) -> float | None:
    parts = [to_number(part) for part in (text or "").replace(":", " ").split()]
    if not text or not parts or None in parts:
        return None
    size = sum(abs(part or 0) / 60.0**place for place, part in enumerate(parts))
    return -size if text.startswith("-") else size

"""Masks whose bits are named in their header, as the LSST Science Pipelines write them for any camera."""

import re

from scenephot._conventions.header import Header

DEFECTS = frozenset(
    {
        "BAD",
        "SAT",
        "SATURATED",
        "INTRP",
        "INTERPOLATED",
        "CR",
        "COSMIC_RAY",
        "NO_DATA",
        "SUSPECT",
        "UNMASKEDNAN",
        "STREAK",
        "ITL_DIP",
        "VIGNETTED",
    }
)
"""The planes whose pixels hold no true measurement. Others, such as DETECTED, only describe the scene."""
MOST_BITS = 63  # of the signed integers that masks are read into


def named_defect_bits(header: Header) -> int | None:
    """The sum of the defects' bits; None if the header names no plane.

    A plane is named by `MP_<name> = <bit>`, or by `MSKN<bit> = <name>`.
    """
    planes: dict[str, float | None] = {}
    for keyword in header:
        if keyword.startswith("MP_"):
            planes[keyword.removeprefix("MP_")] = header.number(keyword)
        elif re.fullmatch(r"MSKN\d{4}", keyword):
            planes[(header.get(keyword) or "").upper()] = int(keyword.removeprefix("MSKN"))
    bits = {bit for name, bit in planes.items() if name in DEFECTS and bit is not None}
    return sum(1 << int(bit) for bit in bits if 0 <= bit < MOST_BITS) if bits else None

"""The likeliest name in sncosmo's registry for a filter whose instrument knows none."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable

from scenephot._inputs.frame_info import FrameInfo

USUAL_NAMES = {
    **{band: f"sdss{band}" for band in "ugriz"},
    **{band: f"ps1::{band}" for band in "yw"},
    **{band: f"bessell{band.lower()}" for band in "BVRI"},
    **{"U": "bessellux", "J": "2massj", "H": "2massh", "K": "2massks", "Ks": "2massks"},
}
SURVEY_NAMES = {
    r"ps[12]|pan-?starrs": {band: f"ps1::{band}" for band in "grizyw"},
    r"ztf|^z[gri]$": {band: f"ztf{band}" for band in "gri"},
    r"des|decam": {band: f"des{band}" for band in "ugrizy"},
    r"lsst": {band: f"lsst{band}" for band in "ugrizy"},
    r"hsc": {band: f"hsc::{band}" for band in "grizy"},
}
"""For a filter whose name holds that of a survey."""


def likeliest_name(spelling: str, group: str) -> str | None:
    """For a filter as the headers spell it, which is in the band `group`; None if nothing suggests one."""
    for survey, names in SURVEY_NAMES.items():
        if re.search(survey, spelling, re.IGNORECASE) and group in names:
            return names[group]
    return USUAL_NAMES.get(group)


def sncosmo_remarks(frames: Iterable[FrameInfo]) -> list[str]:
    """A sentence with the line that names them, if sncosmo would refuse some of these frames' bands."""
    known: dict[tuple[str, str], set[str | None]] = defaultdict(set)
    for frame in frames:
        known[frame.band, frame.band_group].add(frame.sncosmo_band)
    unnamed = {
        band: likeliest_name(*band) for band, names in known.items() if len(names) > 1 or None in names
    }
    offers = {spelling: name or "NAME" for (spelling, _), name in sorted(unnamed.items()) if name != spelling}
    if not offers:
        return []
    line = ", ".join(f"{json.dumps(band)}: {{sncosmo: {json.dumps(name)}}}" for band, name in offers.items())
    return [
        f"No name in sncosmo is known for {', '.join(offers)}. To fit the light curves with sncosmo, "
        f"add the likeliest to the config, or your own: `bands: {{{line}}}`"
    ]

"""Which notes about frames become warnings of the run. frames.ecsv keeps every note."""

from collections import Counter, defaultdict
from collections.abc import Collection

from scenephot._stages.series.exposure import Exposure

ASKING_NOTHING = (
    "has no saturation level, and no star is flat-topped",
    "Areas filled with one constant value",
    "Its narrowest objects do not recur on the sky",
    "names no filter, so the band is read from",
    "s, as its comment says",
    "The WCS is read from the .head file",
    "The WCS was solved against the catalog",
    "its CTYPE lacks -SIP, so its SIP terms are ignored",
    "distortion is ignored",
)
"""Words of the notes that leave the user nothing to do. Any other note, such as a plugin's, is a warning."""


def frame_warnings(exposures: Collection[Exposure]) -> list[str]:
    """Notes that equally many frames have share a warning. A header's conflicts have their own."""
    counts = Counter(
        note
        for exposure in exposures
        for note in (*exposure.info.notes, *exposure.reduction.notes)
        if note not in exposure.info.conflicts and not any(words in note for words in ASKING_NOTHING)
    )
    notes = defaultdict(list)
    for note, count in counts.items():
        notes[count].append(note)
    return [f"On {count} of {len(exposures)} frames: {' '.join(text)}" for count, text in notes.items()]

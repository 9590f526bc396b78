"""Telling frames of the sky from the calibration frames, previews and differences that lie beside them."""

import re

from scenephot._conventions.header import Header, to_number
from scenephot._core.reader import StoredImage

TYPE_KEYWORDS = ("IMAGETYP", "OBSTYPE", "OBS-TYPE", "IMGTYPE", "FRAMETYP", "EXPTYPE", "FRAME", "ESO DPR TYPE")
_KINDS = {
    "bias": "bias|zero",
    "dark": "dark",
    "flat": "(sky|dome|twi|twilight|lamp|[ds])?[ _-]?flat([ _-]?field)?",
    "focus": "focus",
}
_PREVIEW = re.compile(r"(?i)(^|[._-])(preview|thumb|thumbnail|quicklook)[._-]")
_DIFFERENCE = re.compile(r"(?i)(^|[._-])(diff|difference|scimrefdiffimg|diffimg)[._-]")
RGB_PLANES = 3
PSF_KEYWORDS = ("NXPSFS", "DET_YX0", "DET_SAMP")  # of STScI's standard grids, and of what STPSF writes


def is_psf(image: StoredImage) -> bool:
    """Whether a file's first image is a model of the PSF."""
    return any(keyword in image.header for keyword in PSF_KEYWORDS)


def why_not_science(image: StoredImage) -> str | None:
    """What marks a file's first image as no frame of the sky, as a clause; None if nothing does."""
    header = image.header
    stated = [keyword for keyword in TYPE_KEYWORDS if keyword in header]
    for kind, words in _KINDS.items():
        for keyword in (*stated, "OBJECT"):
            # An object may be named "Dark cloud" or "Flat galaxy", so only a filter or a number may follow.
            ending = r"([ ,_-].*)?" if keyword in stated else r"s?([ _-]*\d+|[ _-]+\w\W?)?"
            if re.fullmatch(rf"(?i)(master)?[ _-]?({words}){ending}", header.get(keyword) or ""):
                return f"{keyword} = {header.get(keyword)} marks a {kind} frame"
        if not stated and _named_as(header, words):
            return f"its name marks a {kind} frame, and it has no WCS"
    if to_number(header.get("EXPTIME")) == 0 and not stated and "CRVAL1" not in header:
        return "EXPTIME = 0 marks a bias frame"
    is_color = image.axes[:-2] == (RGB_PLANES,) and header.get("BITPIX") == "8"
    if is_color or _PREVIEW.search(header.filename):
        return f"its {'three colours mark' if is_color else 'name marks'} a preview"
    if _DIFFERENCE.search(header.filename):
        return "its name marks a difference image, and the fit needs the frames themselves"
    return None


def _named_as(header: Header, words: str) -> bool:
    """Only the start of a name counts: `sn_flat.fits` is a frame that was flat-fielded."""
    named = re.match(rf"(?i)(master)?[ _-]?({words})s?(?![a-z])", header.filename)
    return bool(named) and "CRVAL1" not in header

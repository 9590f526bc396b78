"""The interface of instrument plugins."""

import re
from typing import ClassVar, Literal

from pydantic import field_validator

from scenephot._conventions.filters import read_filter
from scenephot._conventions.header import Header
from scenephot._conventions.mask_planes import named_defect_bits
from scenephot._conventions.sites import read_site
from scenephot._conventions.times import middle_of, read_exposure, time_cards, to_utc
from scenephot._conventions.zero_points import pixel_area, read_zero_point, surface_brightness_area
from scenephot._core.component import Component
from scenephot._core.numerics import Array

_ROLE_NAMES = {
    "mask": "MASK MSK BPM DQ DQMASK FLAG FLAGS",
    "weight": "WEIGHT WEIGHTS WGT WHT WT WTMAP IVAR INVVAR",
    "variance": "VARIANCE VAR",
    "sigma": "ERR ERROR SIGMA RMS UNCERT UNCERTAINTY",
    "poisson": "VAR_POISSON",
    "area": "AREA",
    "psf": "PSFIMAGE",
    "other": "BKG BACKGROUND SKY PSF CON CTX EXPMAP PREVIEW THUMBNAIL D2IMARR WCSDVARR SAMP TIME "
    "VAR_RNOISE VAR_FLAT",
}
_ROLES = {name: role for role, names in _ROLE_NAMES.items() for name in names.split()}
_KEYWORD_OPTIONS = [
    f"{quantity}_keywords" for quantity in ("time", "exposure", "band", "gain", "saturation", "flat_period")
]
_CHIP_KEYWORDS = (
    *("CCDNAME", "DETPOS", "CCDNUM", "CCD_ID", "CCDID", "CHIPID", "CHIP", "DET-ID", "RAFTBAY", "SCA_NUM"),
)
_SEEING_KEYWORDS = ("SEEING", "L1FWHM", "FWHM")
_SQUARED_UNIT = re.compile(r"(?i)(?P<over>1 ?/ ?)?(adu|dn|ct|counts?|electrons?|nJy)(\^|\*\*)?(?P<minus>-)?2")
_ELECTRONS = re.compile(r"(?:e-?|(?:photo)?electrons?) ?(/ ?s(?:ec|econd)?|s-1)?", re.IGNORECASE)


class Instrument(Component):
    """How one camera's files are read. The defaults suit most; override what differs.

    Each `*_keywords` option is a keyword, or several to try in order. A method returns None for
    what the header does not give, and may raise `Unusable` to set the frame aside.

    Every method is handed the `Header` of the HDU in question, which includes the cards of the
    file's primary HDU.

    Examples
    --------
    >>> class MyCamera(Instrument):
    ...     name = "my_camera"
    ...     time_keywords: tuple[str, ...] = ("JD-START",)
    ...
    ...     @classmethod
    ...     def recognises(cls, header: Header) -> bool:
    ...         return header.get("INSTRUME") == "MyCam"
    """

    kind: ClassVar[str] = "instrument"

    time_keywords: tuple[str, ...] = (
        *("MJD-AVG", "MJD-MID", "MJD-OBS", "MJD_OBS", "MJD-BEG", "MJD", "OBSMJD", "JD"),
        *("DATE-AVG", "TIME-MID", "DATE-OBS", "DATE-BEG", "EXPSTART"),
    )
    """Keywords with the time, as an MJD, JD or ISO date. `DATE+CLOCK` joins a date and a time of day."""
    time_marks: Literal["auto", "start", "middle", "end"] = "auto"
    """Which moment of the exposure that is. auto: the start, unless the keyword has AVG, MID or END, or
    its comment or the other cards say otherwise. A stack is timed by its cards for start and end."""
    exposure_keywords: tuple[str, ...] = ("EXPTIME", "XPOSURE", "EXPOSURE", "EXP_TIME", "ITIME")
    """Keywords with the exposure time: in seconds, unless the card's comment names another unit."""
    band_keywords: tuple[str, ...] = (
        *("FILTER", "FILTNAME", "FILTNAM", "FILTBAND", "BAND", "CCDFLTID", "ESO INS FILT1 NAME", "FILTERS"),
    )
    """Keywords with the filter's name. For an empty slot, other wheels such as FILTER2 are read."""
    gain_keywords: tuple[str, ...] = ("EGAIN", "GAINEFF", "GAIN", "CCDGAIN")
    """Keywords with the gain, in electrons per unit of the pixels."""
    saturation_keywords: tuple[str, ...] = (
        "SATURATE",
        "SATLEVEL",
        "SATURAT",
        "MAXLIN",
        "SATURVAL",
        "SATURATN",
    )
    """Keywords with the saturation level, in the unit of the pixels."""
    flat_period_keywords: tuple[str, ...] = ()
    """Keywords whose value changes when the flat field does, such as the name of the observing run."""
    filters: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it)
    """Band names for the header's filter names, such as {SDSS-r: r}."""
    weights_are: Literal["weight", "variance", "sigma"] = "weight"
    """What a weight file holds, unless its name or header says."""
    bad_bits: int = -1
    """The mask bits that mark a defect, summed; -1 is all of them or, where the mask's header names
    its planes, those that are defects."""

    time_scale: ClassVar[str] = "UTC"
    """Used when there is no TIMESYS card."""
    location: ClassVar[tuple[float, float] | None] = None
    """Longitude east and latitude in degrees, for a camera that stays in one place."""
    sncosmo_bands: ClassVar[dict[str, str]] = {}
    """sncosmo's name for each band."""
    sidecars: ClassVar[tuple[tuple[str, str, str], ...]] = (
        (".fits", ".weight.fits", "weight"),
        (".fits", "_weight.fits", "weight"),
        (".fits", ".wht.fits", "weight"),
        (".fits", ".var.fits", "variance"),
        (".fits", ".rms.fits", "sigma"),
        (".fits", ".mask.fits", "mask"),
        (".fits", "_mask.fits", "mask"),
        (".fits", ".flag.fits", "mask"),
    )
    """Files beside an image: (part of the image's name, what replaces it, the file's role)."""
    weights_follow_mask: ClassVar[bool] = False
    """Whether weights are 0 wherever the mask is set, even where it only marks a transient."""

    @field_validator(*_KEYWORD_OPTIONS, mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    @classmethod
    def recognises(cls, header: Header) -> bool:
        """Whether `instrument: auto` should pick this for a file; `header` is its first image's."""
        return False

    def role(self, header: Header) -> str:
        """What an image HDU holds: science, mask, weight (1/σ²), variance, sigma or other.

        It may also be poisson, the variance from shot noise alone, or area, as for `nominal_pixel_area`,
        or psf, an image of the PSF on the frame's own pixels.
        """
        for _, marker, role in self.sidecars:
            if marker in header.filename:
                return role
        names = ((header.get(keyword) or "").upper() for keyword in ("EXTTYPE", "EXTNAME", "PRODTYPE"))
        role = next((_ROLES[name] for name in names if name in _ROLES), "science")
        return _kind_of_uncertainty(header) if role == "sigma" else role

    def time(self, header: Header) -> float | None:
        """The middle of the exposure, as an MJD in UTC."""
        if not (cards := time_cards(header, self.time_keywords)):
            return None
        middle = middle_of(header, cards, self.time_marks, self.exposure(header) or 0.0)
        return to_utc(middle, header.get("TIMESYS") or self.time_scale)

    def exposure(self, header: Header) -> float | None:
        """The exposure time in seconds."""
        return read_exposure(header, self.exposure_keywords)

    def band(self, header: Header) -> str | None:
        """The band: frames are grouped by it, and it names the catalog's column."""
        name = read_filter(header, self.band_keywords, self.filters)
        return None if name is None else self.filters.get(name) or self.band_of_filter(name)

    def band_of_filter(self, name: str) -> str:
        """The band for a filter name that the `filters` option does not list."""
        return name

    def sncosmo_band(self, header: Header, band: str) -> str | None:
        """The name of a passband in sncosmo's registry, or None if it has none.

        Parameters
        ----------
        header : Header
        band : str
            The band as this instrument names it, such as "r".
        """
        return self.sncosmo_bands.get(band)

    def gain(self, header: Header) -> float | None:
        """Electrons per unit of the pixels."""
        if header.get("BUNIT") == "nJy":  # a detector's gain says nothing of calibrated pixels
            return None
        gain = header.number(*self.gain_keywords, positive=True)
        unit = _ELECTRONS.fullmatch(header.get("BUNIT") or "")
        if gain is None and unit:
            header.text("BUNIT")
            return self.exposure(header) if unit[1] else 1.0
        return gain

    def saturation(self, header: Header) -> float | None:
        """The pixel value from which the response is not linear."""
        return header.number(*self.saturation_keywords, positive=True)

    def seeing(self, header: Header) -> float | None:
        """The stars' FWHM in arcseconds. It is a first guess at the PSF of a frame that has no star."""
        keyword = next((key for key in _SEEING_KEYWORDS if header.number(key, positive=True)), None)
        if keyword is None or "pix" not in header.comment(keyword).lower():
            return header.number(keyword) if keyword else None
        area = pixel_area(header)
        return area and (header.number(keyword) or 0.0) * area**0.5

    def site(self, header: Header) -> tuple[float, float] | None:
        """The observatory's longitude east and latitude, in degrees."""
        return self.location or read_site(header)

    def camera_name(self, header: Header) -> str | None:
        """The telescope and instrument. Frames that share it, a detector and a pixel scale are one camera."""
        telescope, camera = header.text("TELESCOP", "TELESCOPE"), header.text("INSTRUME", "CAMERA")
        if telescope and camera and telescope.lower() not in camera.lower():
            return f"{telescope} {camera}"
        return camera or telescope

    def chip_name(self, header: Header) -> str | None:
        """Which chip of a mosaic camera this is. Without it, the images of one file go by their HDUs."""
        return header.text(*_CHIP_KEYWORDS)

    def chip_place(self, header: Header) -> Array | None:
        """Where the chip lies on the focal plane. By default, that is taken from the exposures' WCSs.

        Returns
        -------
        (3, 2) or None
            The place of pixel (0, 0), and the steps of one pixel in x and in y, in any unit.
        """
        return None

    def flat_period(self, header: Header) -> str | None:
        """A name that the frames with one flat field share."""
        return header.text(*self.flat_period_keywords)

    def header_zero_point(self, header: Header) -> float | None:
        """The magnitude of a source whose pixels sum to 1, from a keyword or from the pixels' unit."""
        return read_zero_point(header)

    def nominal_pixel_area(self, header: Header) -> float | None:
        """For a frame flat-fielded to even surface brightness: the area for which its zero point holds.

        It is in square arcseconds. As the frame is read, each pixel is multiplied by its own area over this
        one, from an `area` HDU or else from the WCS. None leaves the pixels as they are.
        """
        return surface_brightness_area(header)

    def psf_advice(self, header: Header) -> str | None:
        """For a camera whose fields have too few stars to fit a PSF: which file to supply, and where from.

        `scenephot init` shows this sentence if it finds no such file among those that it is given.
        """
        return None

    def wcs_is_valid(self, header: Header) -> bool:
        """False if the observatory's pipeline says that its astrometry failed."""
        return True

    def exposed_area(self, header: Header, shape: tuple[int, int]) -> tuple[slice, slice] | None:
        """The part of an image that saw the sky.

        Parameters
        ----------
        header : Header
        shape : (int, int)
            The image's rows and columns.

        Returns
        -------
        (slice, slice) or None
            Rows and columns; None unless the image still has its overscan.
        """
        return None

    def decode(self, values: Array, header: Header) -> Array:
        """Undo the camera's own encoding of an image or a weight map.

        Parameters
        ----------
        values : (rows, columns) float32
            Any part of the HDU, with BSCALE and BZERO applied. It may be overwritten.
        header : Header
            That HDU's header.

        Returns
        -------
        (rows, columns) float
            Values that are linear in the light, and NaN where there are no data.
        """
        return values

    def defects(self, mask: Array, header: Header) -> Array:
        """Which pixels a mask rules out.

        Parameters
        ----------
        mask : (rows, columns) int64
            Any part of the mask HDU.
        header : Header
            That HDU's header.

        Returns
        -------
        (rows, columns) bool
            True on defects. Pixels that are marked only for holding a source or a transient are False.
        """
        named = named_defect_bits(header)
        chosen_by_user = self.bad_bits != type(self).model_fields["bad_bits"].default
        defective: Array = (mask & (self.bad_bits if named is None or chosen_by_user else named)) != 0
        return defective


def _kind_of_uncertainty(header: Header) -> str:
    """An HDU named UNCERT holds σ, unless its UTYPE, as astropy's CCDData writes it, or its unit differs."""
    kind, unit = (header.get("UTYPE") or "").lower(), header.get("BUNIT") or ""
    if "variance" in kind:
        return "weight" if "inverse" in kind else "variance"
    if not kind and (squared := _SQUARED_UNIT.fullmatch(unit)):
        return "weight" if squared["over"] or squared["minus"] else "variance"
    return "sigma"

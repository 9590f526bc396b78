"""From a header's WCS cards to a Plate."""

import re
import warnings
from pathlib import Path

import numpy as np

from scenephot._conventions.header import Header, to_number
from scenephot._conventions.wcs_matrix import degrees_per_unit, linear_parts
from scenephot._core.numerics import Array
from scenephot._inputs.plate import Plate, Radius

TOLERANCE = 0.002  # pixels, between a fitted plate and the WCS
WORST_FIT = 1.0  # pixels; a WCS that no polynomial follows this well is taken as broken
PLATE_DEGREES = (1, 3, 5, 7)  # optical distortion is odd, and TPV stops at 7
GRID_NODES = 15  # along each side: twice what the highest degree needs
PLAUSIBLE_SCALE = (1e-4, 1800)  # arcseconds per pixel; a degree is what software writes for "unsolved"
MATRICES_AGREE = 2.0  # pixels at the frame's edge; matching stars absorbs less
TPV_RADIAL_TERMS = (3, 11, 23, 39)
FK5_FROM = 1984  # the FITS standard takes an earlier equinox to be in FK4
LOOKUP_KEYWORDS = ("CPDIS1", "CPDIS2", "D2IMDIS1", "D2IMDIS2")
_PROJECTION = re.compile(r"C(TYPE|UNIT|RVAL|RPIX)[12]|L(ON|AT)POLE|RADE(C?)SYS")
_SIP = re.compile(r"[AB]_(ORDER|\d+_\d+)")
_PV = re.compile(r"PV[12]_\d+")
_LINEAR = {
    "CD": re.compile(r"CD[12]_[12]"),
    "PC": re.compile(r"PC[12]_[12]|CDELT[12]"),
    "CDELT": re.compile(r"CROTA[12]|CDELT[12]"),
}
_LATITUDE = re.compile(r"DEC|.LAT|..LT")
Cards = dict[str, str | float]


def read_plate(
    header: Header, shape: tuple[int, int], source: tuple[Path, int] | None = None
) -> Plate | None:
    """The header's celestial WCS; None if it has none, or a meaningless one.

    `source` is the header's file and HDU, in which any lookup tables are sought.
    """
    types = header.text("CTYPE1"), header.text("CTYPE2")
    reference = np.array(
        [to_number(header.get(key)) for key in ("CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2")], float
    )
    matrices = linear_parts(header)
    if None in types or np.isnan(reference).any() or not matrices:
        return None
    form, matrix = _likeliest(header, matrices, shape)
    if types == ("RA---TAN", "DEC--TAN") and _is_plain(header) and abs(reference[1]) < 90:
        plate: Plate | None = Plate(reference[:2], reference[2:] - 1, matrix)
    else:
        plate = _fit_to_astropy(header, _clean_cards(header, form), matrix, shape)
    if not (plate and PLAUSIBLE_SCALE[0] < plate.scale < PLAUSIBLE_SCALE[1]):
        return None
    has_tables = any((header.get(keyword) or "").upper() == "LOOKUP" for keyword in LOOKUP_KEYWORDS)
    if source and has_tables and not header.is_resampled:
        return _with_lookup_tables(plate, header, shape, source)
    return plate


def _with_lookup_tables(
    plate: Plate, header: Header, shape: tuple[int, int], source: tuple[Path, int]
) -> Plate:
    """astropy reads the tables. D2IMARR moves a pixel before the polynomial, and WCSDVARR adds to it."""
    from astropy.io import fits
    from astropy.wcs import WCS

    path, hdu = source
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream, fits.open(stream) as file:
            tables = WCS(file[hdu].header, file, naxis=2)
            wcs = WCS(_clean_cards(header, next(iter(linear_parts(header)))))
            for name in ("cpdis1", "cpdis2", "det2im1", "det2im2"):
                setattr(wcs, name, getattr(tables, name))
            return plate.following(lambda points: wcs.all_pix2world(points, 0), shape)
    except Exception as failure:  # astropy raises many kinds
        header.warn(
            f"The WCS's lookup tables cannot be read ({str(failure).strip()[:80]}), so positions may be off "
            "by a tenth of a pixel. A cutout keeps them if its D2IMARR and WCSDVARR HDUs are copied too."
        )
        return plate


def _likeliest(header: Header, matrices: dict[str, Array], shape: tuple[int, int]) -> tuple[str, Array]:
    """The first form and its matrix. The user is told if another puts stars elsewhere."""
    (form, matrix), *others = matrices.items()
    for other_form, other in others:
        in_pixels = np.linalg.solve(matrix, other) - np.eye(2)
        if np.abs(in_pixels @ np.diag(shape[::-1])).max() / 2 > MATRICES_AGREE:
            header.warn(f"The WCS has a {form} and a {other_form} matrix that disagree; the {form} is used.")
    latitude, longitude = (1, 2) if _LATITUDE.match(header.get("CTYPE1") or "") else (2, 1)
    if form == "CDELT" and to_number(header.get(f"CROTA{longitude}")) and f"CROTA{latitude}" not in header:
        header.warn(f"CROTA{longitude} is ignored: the standard takes the rotation from CROTA{latitude}.")
    return form, matrix


def _is_plain(header: Header) -> bool:
    """Whether a TAN header is undistorted, in degrees and on today's equator."""
    return (
        not any(keyword.startswith(("PV1_", "PV2_", "A_ORDER")) for keyword in header)
        and bool((degrees_per_unit(header) == 1).all())
        and to_number(header.get("LONPOLE")) in (None, 180)
        and _is_j2000(header)
    )


def _is_j2000(header: Header) -> bool:
    system = _system(header)
    return system == "ICRS" or (_equinox(header) in (None, 2000) and "FK4" not in system)


def _system(header: Header) -> str:
    return header.get("RADESYS") or header.get("RADECSYS") or ""


def _equinox(header: Header) -> float | None:
    """EQUINOX, or the older EPOCH if that is from the time of FK4. A later EPOCH is as a rule the date."""
    if equinox := to_number((header.get("EQUINOX") or "").lstrip("BJ")):
        return equinox
    epoch = to_number((header.get("EPOCH") or "").lstrip("B"))
    if not epoch or epoch >= FK5_FROM or _system(header) in ("ICRS", "FK5"):
        return None
    header.note(f"The WCS is taken to be for equinox {epoch:g}, as EPOCH says, and is converted to ICRS.")
    return epoch


def _fit_to_astropy(header: Header, cards: Cards, matrix: Array, shape: tuple[int, int]) -> Plate | None:
    """Fit the lowest degree that reproduces astropy's WCS over the frame."""
    from astropy.wcs import WCS

    nodes = (1 - np.cos(np.linspace(0, np.pi, GRID_NODES))) / 2  # denser where polynomials stray
    points = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * shape[::-1] - 0.5
    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(cards)
            if not wcs.has_celestial:
                return None
            if wcs.wcs.lngtyp == "RA" and _is_j2000(header):
                radec = wcs.all_pix2world(points, 0)[:, [wcs.wcs.lng, wcs.wcs.lat]]
            else:
                icrs = wcs.pixel_to_world(*points.T).icrs
                radec = np.column_stack([icrs.ra.deg, icrs.dec.deg])
        for degree in PLATE_DEGREES:
            plate = Plate.fit(points, radec, degree, _radius(header, matrix, points))
            error = np.abs(plate.to_pixel(radec) - points).max()
            if error < TOLERANCE:
                break
    except Exception as failure:  # wcslib's errors share no base class
        header.note(f"The WCS cannot be read: {str(failure).strip().rpartition(chr(10))[2]}")
        return None
    return plate if error < WORST_FIT else None


def _radius(header: Header, matrix: Array, points: Array) -> Radius | None:
    """TPV's r, scaled to at most 1 over `points`; None if the header has no term in it."""
    if not any(to_number(header.get(f"PV{axis}_{term}")) for axis in (1, 2) for term in TPV_RADIAL_TERMS):
        return None
    axis = np.array([to_number(header.get(f"CRPIX{axis}")) for axis in (1, 2)], float) - 1
    return Radius(axis, matrix / np.linalg.norm((points - axis) @ matrix.T, axis=1).max())


def _clean_cards(header: Header, form: str) -> Cards:
    """Only the WCS cards, with one form of matrix and one of distortion, so that nothing upsets wcslib."""
    projection = (header.get("CTYPE1") or "")[5:]
    has_pv = any(keyword.startswith("PV2_") for keyword in header)
    sip = "A_ORDER" in header and (
        projection.endswith("-SIP") or (not has_pv and _unmarked_sip_holds(header))
    )
    wanted = (_PROJECTION, _LINEAR[form], _SIP if sip else _PV)  # where both are there, they are twins
    cards: Cards = {}
    for keyword in header:
        name = re.sub(r"^(CD|PC)00(\d)00(\d)$", r"\1\2_\3", keyword)  # as written before the standard
        if any(kind.fullmatch(name) for kind in wanted) and (text := header.get(name) or header.get(keyword)):
            number = to_number(text)
            cards[name] = text if number is None else int(number) if "ORDER" in name else number
    if equinox := _equinox(header):
        cards["EQUINOX"] = equinox
    code = projection[:3]
    if code == "ZPN":
        cards = _older_zpn_terms(header) | cards
    if code in ("TNX", "ZPX"):
        header.note(f"The WCS's {code} distortion is ignored.")
        code = "TAN"
    if code == "TAN" and has_pv and not sip:  # SCAMP's way to write TPV
        code = "TPV"
    for keyword in ("CTYPE1", "CTYPE2"):
        cards[keyword] = f"{str(cards[keyword])[:5]}{code}{'-SIP' if sip else ''}"
    return cards


def _unmarked_sip_holds(header: Header) -> bool:
    """SIP terms whose CTYPE lacks -SIP are applied, as astropy does, unless the frame was resampled."""
    if header.is_resampled:
        header.note("The frame was resampled and its CTYPE lacks -SIP, so its SIP terms are ignored.")
        return False
    header.warn(
        "The WCS has SIP terms, but its CTYPE lacks -SIP. They are applied; if the distortion has "
        "already been removed from the pixels, delete A_ORDER and B_ORDER."
    )
    return True


def _older_zpn_terms(header: Header) -> Cards:
    """PROJPn is what PV2_n was called before the standard."""
    terms = {
        keyword: to_number(header.get(keyword)) for keyword in header if re.fullmatch(r"PROJP\d+", keyword)
    }
    return {keyword.replace("PROJP", "PV2_"): value for keyword, value in terms.items() if value is not None}

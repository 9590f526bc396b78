"""The cutout services of Pan-STARRS and of the Legacy Surveys."""

import io
import math
import warnings
from collections.abc import Sequence
from http import HTTPStatus
from typing import ClassVar

import numpy as np

from scenephot.plugin import Archive, SkyRegion, TemplateSource, Unusable


class PanStarrsStacks(TemplateSource):
    """Pan-STARRS1 stacks in grizy, north of −30°. They were taken from 2009 to 2014."""

    name = "ps1"
    PIXEL_SCALE: ClassVar[float] = 0.25  # arcseconds
    LARGEST: ClassVar[int] = 6000  # pixels: a cutout comes from one sky cell, which is about this wide

    url: str = "https://ps1images.stsci.edu/cgi-bin"
    """The folder of ps1filenames.py and fitscut.cgi."""

    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> dict[str, bytes]:
        wanted, place = [band for band in "grizy" if band in bands], _place(region)
        if not wanted:
            return {}
        listing = place | {"filters": "".join(wanted), "type": "stack"}
        files = archive.get(f"{self.url}/ps1filenames.py", listing, _stack_files)
        cut = place | {"size": _side(region, self.PIXEL_SCALE, self.LARGEST), "format": "fits"}
        images = {
            band: archive.get(f"{self.url}/fitscut.cgi", cut | {"red": files[band]}, _image)
            for band in wanted
            if band in files
        }
        return {band: image for band, image in images.items() if image}


class LegacySurvey(TemplateSource):
    """Coadds of the DESI Legacy Imaging Surveys in griz, away from the Milky Way. They reach to 2021."""

    name = "legacy"
    PIXEL_SCALE: ClassVar[float] = 0.262  # arcseconds; that of the coadds
    LARGEST: ClassVar[int] = 3000  # pixels

    url: str = "https://www.legacysurvey.org/viewer"
    """The folder of cutout.fits."""
    layer: str = "ls-dr10"
    """The data release, by the viewer's name for it."""

    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> dict[str, bytes]:
        size = _side(region, self.PIXEL_SCALE, self.LARGEST)
        cut = _place(region) | {"layer": self.layer, "pixscale": str(self.PIXEL_SCALE), "size": size}
        images = {band: self._cutout(cut | {"bands": band}, archive) for band in "griz" if band in bands}
        return {band: image for band, image in images.items() if image}

    def _cutout(self, query: dict[str, str], archive: Archive) -> bytes | None:
        try:
            return archive.get(f"{self.url}/cutout.fits", query, _image)
        except Unusable as fault:
            if getattr(fault, "status", None) != HTTPStatus.INTERNAL_SERVER_ERROR:
                raise
            archive.warn(
                f"the Legacy Surveys answered with HTTP status 500 for {query['bands']}, as they do outside "
                "their footprint. If the field is inside it, delete the reply under archive/ and run again"
            )
            return None


def _place(region: SkyRegion) -> dict[str, str]:
    return {"ra": f"{region.ra:.6f}", "dec": f"{region.dec:.6f}"}


def _side(region: SkyRegion, pixel_scale: float, largest: int) -> str:
    return str(min(math.ceil(2 * 3600 * region.radius / pixel_scale), largest))


def _stack_files(body: bytes) -> dict[str, str]:
    """The first stack of each filter. Outside the survey, the list has only its line of headings."""
    headings, *lines = [line.split() for line in body.decode().strip().split("\n")]
    if not {"filter", "type", "filename"} <= set(headings):
        raise ValueError("it is not a list of files")
    rows = [dict(zip(headings, line, strict=True)) for line in reversed(lines)]
    return {row["filter"]: row["filename"] for row in rows if row["type"] == "stack"}


def _image(body: bytes) -> bytes | None:
    """The reply if it is a whole FITS image; None if it is blank, as it is in a gap of the survey."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(body)) as file:
            planes = [hdu.data for hdu in file if hdu.is_image and hdu.data is not None]
            return body if planes and np.any(np.nan_to_num(planes[0])) else None
    except (OSError, TypeError) as error:
        raise ValueError("it is not a whole FITS file") from error

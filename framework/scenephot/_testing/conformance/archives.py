"""Checks of catalog and template sources. They replay recorded replies, and open no connection."""

import io
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from scenephot._core.archive import CatalogSource, SkyRegion, TemplateSource
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._inputs.archives.client import Client
from scenephot._inputs.plate import project
from scenephot._testing.conformance.common import check_portable, require

ANYWHERE = SkyRegion(150.0, -10.0, 0.1)  # a high Galactic latitude that both hemispheres' surveys cover
BAD_REPLIES = {"an error page": b"<html><body>Try again later</body></html>", "an empty reply": b""}
PLAUSIBLE_MAGNITUDES = (-2, 35)
FARTHEST = 2  # radii of the region; some services answer a circle with a square


def check_catalog(
    source: CatalogSource, replies: Sequence[bytes] = (), region: SkyRegion = ANYWHERE, band: str = "r"
) -> None:
    """Check that a catalog source refuses bad replies, and turns good ones into a table of stars.

    Parameters
    ----------
    source : CatalogSource
    replies : sequence of bytes
        What the service answered to each of the source's queries, in order. Without them, only the
        handling of bad replies is checked.
    region : SkyRegion
        The region that those replies are for.
    band : str
        A band that the source has.

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    _check_refusals(source, region, band)
    if not replies:
        return
    stars = source.fetch(region, [band], _replaying(replies))
    table = stars.table
    require(
        len(table) and {"ra", "dec", band} <= set(table.colnames), source, f"must give ra, dec and {band}"
    )
    offsets = project(np.column_stack([table["ra"], table["dec"]]), np.array([region.ra, region.dec]))
    near = np.linalg.norm(offsets, axis=1) < FARTHEST * region.radius
    require(near.all(), source, "gives stars outside the region; ra and dec must be in degrees")
    magnitudes: Array = np.ma.filled(np.ma.asarray(table[band], float), np.nan)
    known, (brightest, faintest) = magnitudes[np.isfinite(magnitudes)], PLAUSIBLE_MAGNITUDES
    plausible = len(known) and np.all((known > brightest) & (known < faintest))
    require(plausible, source, "gives magnitudes that no star has; write NaN where one is missing")
    require(set(stars.systems.values()) <= {"ab", "vega"}, source, 'must give each system as "ab" or "vega"')


def check_template(
    source: TemplateSource, replies: Sequence[bytes] = (), region: SkyRegion = ANYWHERE, band: str = "r"
) -> None:
    """Check that a template source refuses bad replies, and turns good ones into an image of the region.

    The parameters are those of `check_catalog`.

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    from astropy.io import fits
    from astropy.wcs import WCS

    _check_refusals(source, region, band)
    if not replies:
        return
    images = source.fetch(region, [band], _replaying(replies))
    require(list(images) == [band], source, f"must give one image, under the key {band}")
    require(images[band].startswith(b"SIMPLE"), source, "must give the bytes of a FITS file")
    data, header = fits.getdata(io.BytesIO(images[band]), header=True)
    wcs = WCS(header, fix=False).celestial
    require(wcs.naxis, source, "gives an image without a WCS")
    pixel = np.array(wcs.world_to_pixel_values(region.ra, region.dec))
    require(np.all((pixel > 0) & (pixel < data.shape[:-3:-1])), source, "gives an image of another place")


def _check_refusals(source: CatalogSource | TemplateSource, region: SkyRegion, band: str) -> None:
    check_portable(source)
    for name, reply in BAD_REPLIES.items():
        try:
            source.fetch(region, [band], _replaying(repeat(reply)))
        except Unusable:
            continue
        except Exception as fault:
            require(False, source, f"fails on {name}; raise Unusable ({fault!r})")
        require(False, source, f"takes {name} for an answer, or does not ask through the archive")


def _replaying(replies: Iterable[bytes]) -> Client:
    waiting = iter(replies)
    return Client(lambda query: next(waiting, b""), retries=0)

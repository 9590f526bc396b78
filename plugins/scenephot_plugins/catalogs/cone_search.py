"""Any service that speaks Simple Cone Search."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from pydantic import Field

from scenephot.plugin import Archive, CatalogSource, CatalogStars, SkyRegion

POSITIONS = {
    "ra": ("pos_eq_ra_main", "pos.eq.ra;meta.main"),
    "dec": ("pos_eq_dec_main", "pos.eq.dec;meta.main"),
}
"""The descriptors by which the protocol marks the position, in their older and newer forms."""


class ConeSearch(CatalogSource):
    """Any Simple Cone Search service. Its columns are recognised as those of a file would be."""

    name = "cone_search"

    url: str = Field(pattern=r"^https?://")
    """The service's address, with any parameters that choose its catalog."""

    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> CatalogStars:
        table = archive.cone(self.url, region)
        for name, descriptors in POSITIONS.items():
            marked = [c.name for c in table.itercols() if str(c.meta.get("ucd")).lower() in descriptors]
            if marked and not {name, f"{name}J2000"} & set(table.colnames):
                epoch = "J2000" if "2000" in marked[0] else ""
                table.rename_column(marked[0], name + epoch)
        host = urlsplit(self.url).hostname
        return CatalogStars(table, f"The catalog is a cone search at {host}, with {len(table)} rows.")

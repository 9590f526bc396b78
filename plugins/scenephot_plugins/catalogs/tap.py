"""What the surveys share: one query in ADQL, and the way from its reply to a table of stars."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from scenephot.plugin import Archive, Array, CatalogSource, CatalogStars, InputError, SkyRegion, Unusable
from scenephot_plugins.catalogs.transformations import Transformation

if TYPE_CHECKING:
    from astropy.table import Table

VEGA_BANDS = {*"UBVRIJHKG", "BP", "RP"}
LARGEST_ERROR = 0.1  # magnitudes; near a survey's limit, only the stars that noise made brighter are listed
NO_VALUE = -999  # Pan-STARRS writes it in place of a null
ADVICE = (
    "Choose another source or a file, or name the catalog's band for a filter that it lacks, as in "
    "`bands: {clear: {catalog: r}}`"
)


class Reply:
    """A reply's columns by the names in the query, whatever a service does to case and punctuation."""

    def __init__(self, table: "Table") -> None:
        self._columns = {_plain(name): table[name] for name in table.colnames}

    def __getitem__(self, name: str) -> Array:
        """As floats, with NaN where there is no value."""
        values = np.ma.filled(self._column(name).astype(float), np.nan)
        return np.where(values == NO_VALUE, np.nan, values)

    def text(self, name: str) -> Array:
        return np.asarray(self._column(name), str)

    def _column(self, name: str) -> Array:
        if _plain(name) not in self._columns:
            raise Unusable(f"its reply has no column {name}")
        return np.ma.asarray(self._columns[_plain(name)])


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.rpartition(".")[2].lower())


def empty_bands(stars: "Table", bands: Sequence[str]) -> list[str]:
    """Those in which no star has a magnitude."""
    return [band for band in bands if not np.isfinite(stars[band]).any()]


class Survey(CatalogSource):
    """A photometric survey behind a service of the Table Access Protocol."""

    title: ClassVar[str]
    declinations: ClassVar[tuple[float, float]] = (-90.0, 90.0)
    widest: ClassVar[float] = 2.0  # degrees; the largest radius that is asked of the service
    bright_limit: ClassVar[float]  # magnitudes; brighter stars may be saturated in the survey
    table: ClassVar[str]
    position: ClassVar[tuple[str, str]]  # the columns of ra and dec
    magnitudes: ClassVar[Mapping[str, tuple[str, ...]]]  # by band: its column, its error's, and any others
    other_columns: ClassVar[tuple[str, ...]] = ()
    condition: ClassVar[str]  # of the rows that are fetched
    brightness: ClassVar[str]  # the column to sort by, so that a reply that is cut loses the faintest
    transformations: ClassVar[Mapping[str, Transformation]] = {}

    url: str
    """The service, or a mirror of it."""
    most_rows: int = Field(50_000, ge=1)
    """The most stars that are asked for. If there are more, the faintest are left out."""

    @abstractmethod
    def is_star(self, reply: Reply) -> Array:
        """False for galaxies, variables and spurious objects, as far as the survey can tell them."""

    def is_good(self, reply: Reply, band: str) -> Array | bool:
        """Whether the survey vouches for each magnitude."""
        return True

    def magnitude(self, reply: Reply, band: str) -> Array:
        return reply[self.magnitudes[band][0]]

    def error(self, reply: Reply, band: str) -> Array:
        """In magnitudes."""
        return reply[self.magnitudes[band][1]]

    def motion(self, reply: Reply) -> dict[str, Array]:
        """The columns `pmra`, `pmdec` and `epoch`, if the survey has proper motions."""
        return {}

    @classmethod
    def lacks(cls, dec: float, bands: Sequence[str]) -> str | None:
        """Why the survey cannot serve, or None if it can."""
        if not cls.declinations[0] <= dec <= cls.declinations[1]:
            return f"covers declinations {cls.declinations[0]:+g}° to {cls.declinations[1]:+g}° only"
        offered = [*cls.magnitudes, *cls.transformations]
        missing = [band for band in bands if band not in offered]
        return f"has no {', '.join(missing)}, only {', '.join(offered)}" if missing else None

    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> CatalogStars:
        if reason := self.lacks(region.dec, bands):
            raise InputError(f"calibration.catalog: {self.title} {reason}. {ADVICE}")
        found = archive.tap(self.url, self.adql(region), self.most_rows)
        stars = self._stars(Reply(found)) if len(found) else None
        if stars is None or len(empty_bands(stars, bands)) == len(bands) > 0:
            raise Unusable(
                f"{self.title} lists {len(found)} objects in this field, and no star with a good "
                f"magnitude in {' or '.join(bands)}"
            )
        derived = {band: self.transformations[band] for band in bands if band in self.transformations}
        sentences = [f"The catalog is {self.title}, with {len(stars)} stars."] + [
            f"{band} is computed from {how.base} and {how.color} ({how.reference}), which adds "
            f"{how.scatter:.3f} mag to its zero point's error."
            for band, how in derived.items()
        ]
        systems: dict[str, Literal["ab", "vega"]] = {
            band: "vega" if band in VEGA_BANDS else "ab" for band in (*self.magnitudes, *self.transformations)
        }
        scatter = {band: how.scatter for band, how in self.transformations.items()}
        return CatalogStars(stars, " ".join(sentences), systems, scatter)

    def adql(self, region: SkyRegion) -> str:
        per_band = [column for columns in self.magnitudes.values() for column in columns]
        columns = ", ".join(dict.fromkeys([*self.position, *per_band, *self.other_columns]))
        point = f"POINT('ICRS', {self.position[0]}, {self.position[1]})"
        circle = f"CIRCLE('ICRS', {region.ra:.6f}, {region.dec:.6f}, {min(region.radius, self.widest):.6f})"
        return (
            f"SELECT TOP {self.most_rows} {columns} FROM {self.table} "
            f"WHERE CONTAINS({point}, {circle}) = 1 AND {self.condition} ORDER BY {self.brightness}"
        )

    def _stars(self, reply: Reply) -> "Table":
        """A star without a good magnitude stays in the table, since its position still helps."""
        from astropy.table import Table

        magnitudes, errors = {}, {}
        for band in self.magnitudes:
            value, error = self.magnitude(reply, band), self.error(reply, band)
            good = (
                (value > self.bright_limit)
                & (error > 0)
                & (error < LARGEST_ERROR)
                & self.is_good(reply, band)
            )
            magnitudes[band], errors[band] = np.where(good, value, np.nan), np.where(good, error, np.nan)
        for band, transformation in self.transformations.items():
            magnitudes[band], errors[band] = transformation.apply(magnitudes, errors)
        columns = {"ra": reply[self.position[0]], "dec": reply[self.position[1]], **self.motion(reply)}
        for band in magnitudes:
            columns |= {band: magnitudes[band], f"{band}_err": errors[band]}
        return Table(columns)[self.is_star(reply)]

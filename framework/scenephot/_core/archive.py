"""The interfaces of the plugins that fetch from archives: catalog sources and template sources."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, TypeVar

from pydantic import Field

from scenephot._core.component import Component

if TYPE_CHECKING:
    from astropy.table import Table

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class SkyRegion:
    """A circle on the sky.

    Attributes
    ----------
    ra, dec : float
        Its centre, in degrees (ICRS).
    radius : float
        Degrees.
    """

    ra: float
    dec: float
    radius: float


class Archive(ABC):
    """A source's way to the network. It keeps to the time-out, retries, and saves each reply with its query.

    Every method that asks a service raises `Unusable` once the retries are spent. If the service
    answered with an HTTP error, the exception has that number as its `status`.
    """

    @abstractmethod
    def get(self, url: str, parameters: Mapping[str, str], read: Callable[[bytes], _Content]) -> _Content:
        """Send a plain HTTP query.

        Parameters
        ----------
        url : str
        parameters : mapping
            Those of the query string.
        read : callable
            Turns the reply's bytes into what is returned. It should raise `Unusable` or `ValueError` on
            anything unexpected, since services send error pages with status 200; the query is then retried.
        """

    @abstractmethod
    def tap(self, url: str, adql: str, most_rows: int) -> "Table":
        """Send a query in ADQL to a service of the Table Access Protocol.

        Parameters
        ----------
        url : str
            The service's base address, without `/sync`.
        adql : str
            The query.
        most_rows : int
            The most rows that the service is asked for.

        Returns
        -------
        astropy.table.Table
            It may be empty. The user is warned if it was cut at `most_rows` or at the service's limit.
        """

    @abstractmethod
    def cone(self, url: str, region: SkyRegion) -> "Table":
        """Ask a Simple Cone Search service for its rows in a region.

        Parameters
        ----------
        url : str
            The service's address, with any parameters that choose its catalog.
        region : SkyRegion

        Returns
        -------
        astropy.table.Table
            As from `tap`.
        """

    @abstractmethod
    def warn(self, message: str) -> None:
        """Warn the user, on this run and on every later one that uses the saved reply."""


@dataclass(frozen=True)
class CatalogStars:
    """What a catalog source found.

    Attributes
    ----------
    table : astropy.table.Table
        A row per star, read as a user's own catalog is: `ra` and `dec` in degrees, a column of magnitudes
        named after each band, and optionally `<band>_err`, `pmra` and `pmdec` in mas/yr, and `epoch` in
        years. A magnitude that is missing or cannot be trusted is NaN.
    description : str
        Sentences for the user, which say where the magnitudes come from.
    systems : mapping
        "ab" or "vega", by band. A band that is not listed is taken to be on its usual system.
    systematics : mapping
        By band, an error in magnitudes that all stars share, such as that of a transformation from other
        bands. It is added to the zero point's error.
    """

    table: "Table"
    description: str
    systems: Mapping[str, Literal["ab", "vega"]] = field(default_factory=dict)
    systematics: Mapping[str, float] = field(default_factory=dict)


class ArchiveSource(Component):
    """The options that catalog and template sources share."""

    timeout: float = Field(60.0, gt=0)
    """Seconds that the service has to answer. A reply may take longer while it comes at 10 kB a second."""
    retries: int = Field(2, ge=0, le=10)
    """How many more times a query is sent after a failure that may pass."""


class CatalogSource(ArchiveSource):
    """Fetches the calibration stars, when `calibration.catalog` names it in place of a file."""

    kind: ClassVar[str] = "catalog"

    @abstractmethod
    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> CatalogStars:
        """Fetch the stars of one field. A later run uses the saved answer and does not call this.

        Parameters
        ----------
        region : SkyRegion
            It is centred on the targets and encloses their frames.
        bands : sequence of str
            The bands that are needed, such as "r" or "V". The table may hold others too.
        archive : Archive
            Use it for every query.

        Returns
        -------
        CatalogStars

        Raises
        ------
        Unusable
            If the service gives nothing of use.
        InputError
            If this source cannot serve that region or those bands.
        """


class TemplateSource(ArchiveSource):
    """Fetches archival images of the host, when `templates` names it in place of files."""

    kind: ClassVar[str] = "template"

    @abstractmethod
    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> dict[str, bytes]:
        """Fetch the templates of one field. A later run uses the saved answer and does not call this.

        Parameters
        ----------
        region : SkyRegion
            It encloses the targets and enough sky around them to hold some stars.
        bands : sequence of str
            The bands of the frames, such as "r".
        archive : Archive
            Use it for every query.

        Returns
        -------
        dict
            The content of a FITS file with a WCS, by band. Leave out a band that the survey lacks here:
            the user is then warned, and the run goes on.

        Raises
        ------
        Unusable
            If the service fails.
        """

"""From the config's sources to a catalog and to templates, which are then read like the user's own files."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from scenephot._config.models import Config
from scenephot._core.archive import Archive, CatalogSource, SkyRegion, TemplateSource
from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._inputs.archives.store import Saved, saved_or_fetched
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.grouping import BandGroups
from scenephot._inputs.plate import deproject, project
from scenephot._inputs.tables.catalog import Catalog
from scenephot._inputs.tables.images import ImageEntry
from scenephot._inputs.tables.table import COORDINATES, read_table
from scenephot._inputs.target import Target, safe_file_name

if TYPE_CHECKING:
    from astropy.table import Table

# All in degrees.
UNSOLVED_REACH = 0.25  # from the targets, where no frame has a WCS: most cameras' fields fit in it
WIDEST_REACH = 0.4  # from the targets; a wider frame has stars enough within this
WCS_SLACK = 30 / 3600  # by which a header's WCS may be off
TEMPLATE_REACH = 2 / 60  # from the targets: even at the Galactic pole that holds a few stars
STARS = "stars.ecsv"


class FetchedCatalog(Catalog):
    """The saved answers of a catalog source. `remarks` says where the stars come from."""

    def __init__(self, answers: Sequence[Saved], config: Config, groups: BandGroups) -> None:
        assert config.calibration
        super().__init__(_one_table(answers), config.calibration, config.bands, groups)
        self._records = [answer.record for answer in answers]
        self.warnings += [warning for record in self._records for warning in record["warnings"]]
        self.remarks = list(
            dict.fromkeys(f"{one.record['description']} {_provenance(one)}" for one in answers)
        )

    def system(self, band: str) -> Literal["ab", "vega"]:
        known = (
            self._records[0]["systems"].get(self._column(band)[1]) if self._stated_system == "auto" else None
        )
        return known or super().system(band)

    def systematic(self, band: str) -> float:
        return float(max(record["systematics"].get(self._column(band)[1], 0) for record in self._records))


def catalog_region(targets: Sequence[Target], frames: Sequence[FrameInfo]) -> SkyRegion:
    """About the targets, out to the farthest corner of their frames."""
    centre, spread = _enclosing(targets)
    corners = [
        frame.plate.to_sky(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * frame.shape[::-1])
        for frame in frames
        if frame.plate and not frame.template
    ]
    reach = _farthest(np.concatenate(corners), centre) + WCS_SLACK if corners else spread + UNSOLVED_REACH
    return SkyRegion(float(centre[0]), float(centre[1]), min(reach, spread + WIDEST_REACH))


def fetch_catalog(
    source: CatalogSource, regions: Sequence[SkyRegion], bands: Sequence[str], root: Path
) -> list[Saved]:
    """Raises `FetchError` if a region has no saved answer and the source gives none."""

    def fetch(region: SkyRegion, archive: Archive) -> tuple[dict[str, bytes], dict[str, Any]]:
        stars = source.fetch(region, bands, archive)
        if not len(stars.table):
            place = f"{60 * region.radius:.1f}′ of ra {region.ra:.4f}, dec {region.dec:+.4f}"
            raise Unusable(f"it lists no star within {place}")
        facts = {"systems": dict(stars.systems), "systematics": dict(stars.systematics)}
        return {STARS: _as_ecsv(stars.table)}, {"description": stars.description, **facts}

    return [saved_or_fetched(root, source, region, bands, fetch=fetch) for region in regions]


def fetch_templates(
    source: TemplateSource, targets: Sequence[Target], bands: Sequence[str], root: Path
) -> tuple[list[ImageEntry], list[str], list[str]]:
    """One field's templates, the remarks and the warnings. Raises `FetchError` if the service fails."""

    def name(band: str) -> str:
        case = "-upper" if band.isupper() else ""  # R and r are one file on macOS
        return f"{safe_file_name(band)}{case}.fits"

    def fetch(region: SkyRegion, archive: Archive) -> tuple[dict[str, bytes], dict[str, Any]]:
        return {name(band): content for band, content in source.fetch(region, bands, archive).items()}, {}

    centre, spread = _enclosing(targets)
    region = SkyRegion(float(centre[0]), float(centre[1]), spread + TEMPLATE_REACH)
    answer = saved_or_fetched(root, source, region, bands, fetch=fetch)
    found = [band for band in bands if name(band) in answer.record["files"]]
    warnings = answer.record["warnings"]
    if missing := [band for band in bands if band not in found]:
        warnings = [
            *warnings,
            f"the template source '{source.name}' has no image of {targets[0].name} in {', '.join(missing)}",
        ]
    entries = [
        ImageEntry(answer.folder / name(band), band=band, camera=f"{source.name} template", template=True)
        for band in found
    ]
    remark = f"The templates in {', '.join(found)} come from '{source.name}'. {_provenance(answer)}"
    return entries, [remark] if found else [], warnings


def _one_table(answers: Sequence[Saved]) -> Path:
    """The stars of all the fields, each once: the circles about a mosaic's CCDs overlap."""
    from astropy.table import Table, vstack

    paths = list(dict.fromkeys(answer.folder / STARS for answer in answers))
    if len(paths) == 1:
        return paths[0]
    table = vstack([Table.read(path, encoding="utf-8") for path in paths], metadata_conflicts="silent")
    position = [read_table(paths[0], COORDINATES).find(aliases) for aliases in COORDINATES.values()]
    first = np.unique(
        np.column_stack([np.asarray(table[name]) for name in position]), return_index=True, axis=0
    )[1]
    joined = answers[0].folder.parent / STARS
    joined.write_bytes(_as_ecsv(table[np.sort(first)]))
    return joined


def _provenance(answer: Saved) -> str:
    where = f"{answer.folder.parent.name}/{answer.folder.name}"
    return f"The reply of {answer.record['date'][:10]} is saved in {where}."


def _enclosing(targets: Sequence[Target]) -> tuple[Array, float]:
    """The middle of the targets, and the distance in degrees from it to the farthest."""
    radec = np.array([(target.ra, target.dec) for target in targets])
    plane = project(radec, radec[0])
    centre = deproject((plane.min(axis=0) + plane.max(axis=0))[None] / 2, radec[0])[0]
    return centre, _farthest(radec, centre)


def _farthest(radec: Array, centre: Array) -> float:
    return float(np.linalg.norm(project(radec, centre), axis=1).max())


def _as_ecsv(table: "Table") -> bytes:
    """Without columns of arrays, which no reader of catalogs needs."""
    from astropy.table import Table

    plain = Table()
    for column in table.itercols():
        if column.ndim == 1:
            plain[column.name] = column.astype(str) if column.dtype.kind == "O" else column
            plain[column.name].meta = {}
    plain.write(text := io.StringIO(), format="ascii.ecsv")
    return text.getvalue().encode()

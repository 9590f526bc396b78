"""What a run found, as plain values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from scenephot._core.numerics import Array
from scenephot._inputs.exclusions import Excluded
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.grouping import BandGroups
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.star_lists import NamedStar
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured
from scenephot._stages.series.exposure import Exposure
from scenephot._stages.series.fields import Field


@dataclass(frozen=True)
class Inputs:
    frames: list[FrameInfo]
    unreadable: dict[str, str]  # the reason, by file
    targets: list[Target]
    rejected: dict[str, str]  # the reason, by the target's name
    fields: list[Field]
    catalog: StarCatalog | None
    warnings: list[str]
    band_groups: BandGroups
    position_bands: tuple[str, ...] | None  # the config's, as groups with all their spellings
    remarks: list[str]  # what was decided for the user, such as the grouping of bands
    excluded: list[Excluded]  # by the config; they are not among `frames`
    excluded_stars: list[NamedStar]
    comparison_stars: list[NamedStar]  # empty if any star of the catalog may serve

    @property
    def needed(self) -> list[int]:
        """The frames of any field, as indices in `frames`."""
        return sorted({index for field in self.fields for index in field.frames})


@dataclass(frozen=True)
class Reduced:
    exposures: dict[int, Exposure]  # by index in the inputs' frames
    reasons: dict[str, str]  # for the frames that could not be reduced, by label
    cached: frozenset[int] = frozenset()  # the frames whose reduction came from the cache
    known_stars: Mapping[int, Array] = field(default_factory=dict)  # pixels, where the series chose the stars
    excluded_from: Sequence[
        frozenset[str]
    ] = ()  # for each excluded star, the labels of the frames that show it


@dataclass(frozen=True)
class Analysis:
    """All that a run found."""

    inputs: Inputs
    reduced: Reduced
    bands: dict[str, Band]  # by the band's name, with @2, @3... for further fields
    set_aside: dict[str, str]  # why a frame was not used, by label
    measured: list[Measured]  # the targets that have a light curve
    unmeasured: dict[str, str]  # why the others have none, by name

    @property
    def patches(self) -> dict[str, dict[str, Band]]:
        """`bands`, gathered by their group: each band's patches of sky."""
        patches: dict[str, dict[str, Band]] = {}
        for key, band in self.bands.items():
            patches.setdefault(band.series.group, {})[key] = band
        return patches

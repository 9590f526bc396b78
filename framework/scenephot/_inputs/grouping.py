"""Which frames share a band, and which a camera. Both can only be told from all the frames together."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenephot._config.models import Band
from scenephot._conventions.bands import read_band_name
from scenephot._inputs.frame_info import IMAGE_TABLE, FrameInfo

SCALE_GAP = 1.05  # plate solutions of one camera agree to a percent; binning or other optics differ by more


@dataclass(frozen=True)
class BandGroups:
    """The frames' spellings of bands, sorted into groups that are each measured as one band.

    Attributes
    ----------
    group_of : dict
        The group of each spelling that some frame has.
    warnings : list of str
        The spellings that were kept apart because their meaning is not certain.
    """

    group_of: dict[str, str]
    warnings: list[str]

    def spellings(self, group: str) -> list[str]:
        """How the frames spell this group."""
        return [name for name, own in self.group_of.items() if own == group]

    def resolve(self, name: str) -> str | None:
        """The group that a config means by `name`, in any spelling; None if no frame is in it."""
        if name in self.group_of:
            return self.group_of[name]
        groups = self.group_of.values()
        return next((group for group in (name, read_band_name(name).group) if group in groups), None)

    def settings(self, bands: Mapping[str, Band], spelling: str) -> list[Band]:
        """The items of the config's `bands` that apply to a spelling: its own first, then its group's."""
        group = self.group_of[spelling]
        shared = [name for name in bands if name not in self.group_of or name == group]
        return [bands[name] for name in (spelling, *shared) if name in bands and self.resolve(name) == group]

    def sentences(self) -> list[str]:
        """The grouping in words, where a group is more than one spelling of its own name."""
        return [
            f"Band {group} holds the frames marked {', '.join(names)}."
            for group in sorted(set(self.group_of.values()))
            if (names := self.spellings(group)) != [group]
        ]


def group_bands(spellings: Iterable[str], bands: Mapping[str, Band]) -> BandGroups:
    """Group by the config's `bands.<name>.group` where it is given, and otherwise by the name."""
    names = {name: read_band_name(name) for name in sorted(set(spellings))}
    stated = {name: group for name in names if name in bands and (group := bands[name].group)}
    group_of = {name: stated.get(name, meaning.group) for name, meaning in names.items()}
    warnings = []
    for group in sorted(set(group_of.values())):
        members = [name for name in names if group_of[name] == group and name not in stated]
        if len({bands[name].catalog for name in members if name in bands} - {None}) > 1:
            group_of |= {name: name for name in members}  # the config calibrates them differently
    for name, meaning in names.items():
        if name not in stated and (
            rivals := [band for band in meaning.candidates if band in group_of.values()]
        ):
            warnings.append(
                f"the filter name '{name}' is ambiguous, so its frames are kept apart from band {rivals[0]}. "
                f'To join them, write `bands: {{"{name}": {{group: {rivals[0]}}}}}`'
            )
    return BandGroups(group_of, warnings)


def with_band_groups(
    frames: Sequence[FrameInfo], groups: BandGroups, bands: Mapping[str, Band]
) -> list[FrameInfo]:
    """The frames with their `band_group`, and with the config's sncosmo name where it gives one."""
    sncosmo = {
        name: next((band.sncosmo for band in groups.settings(bands, name) if band.sncosmo), None)
        for name in groups.group_of
    }
    return [
        replace(
            frame,
            band_group=groups.group_of.get(frame.band, frame.band_group),
            sncosmo_band=sncosmo.get(frame.band) or frame.sncosmo_band,
        )
        for frame in frames
    ]


def with_cameras(frames: Sequence[FrameInfo]) -> list[FrameInfo]:
    """Tell apart the cameras that share a name, by their detectors and then by their pixel scales."""
    frames = list(frames)
    for distinguish in (_detectors, _scales):
        by_name: dict[str, list[int]] = defaultdict(list)
        for index, frame in enumerate(frames):
            if frame.sources.get("camera") != IMAGE_TABLE:
                by_name[frame.camera].append(index)
        for name, indices in by_name.items():
            marks = _filled(distinguish([frames[i] for i in indices]), [frames[i].shape for i in indices])
            for index, mark in zip(indices, marks, strict=True) if len(set(marks)) > 1 else ():
                frames[index] = replace(frames[index], camera=f"{name} {mark}")
    return frames


def _detectors(frames: Sequence[FrameInfo]) -> list[str | None]:
    return [frame.detector for frame in frames]


def _scales(frames: Sequence[FrameInfo]) -> list[str | None]:
    """Each frame's pixel scale as text, alike for all scales that no gap separates."""
    scales = np.sort([frame.plate.scale for frame in frames if frame.plate])
    if not len(scales):
        return [None] * len(frames)
    clusters = np.split(scales, np.flatnonzero(scales[1:] > SCALE_GAP * scales[:-1]) + 1)
    marks = [f"{np.median(cluster):.3g}arcsec" for cluster in clusters]
    ends = [cluster[-1] for cluster in clusters]
    return [marks[np.searchsorted(ends, frame.plate.scale)] if frame.plate else None for frame in frames]


def _filled(marks: list[str | None], shapes: list[tuple[int, int]]) -> list[str | None]:
    """A frame that lacks the mark takes the commonest among frames of its shape, or else among all."""
    known = Counter((shape, mark) for shape, mark in zip(shapes, marks, strict=True) if mark)
    by_shape = {shape: mark for (shape, mark), _ in reversed(known.most_common())}
    usual = next((mark for mark, _ in Counter(filter(None, marks)).most_common(1)), None)
    return [mark or by_shape.get(shape, usual) for shape, mark in zip(shapes, marks, strict=True)]

"""Everything that can be known, and refused, before a pixel is read."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenephot._config.models import Config
from scenephot._config.toolkit import toolkit
from scenephot._errors import InputError, PluginError, Unusable
from scenephot._inputs.catalog import Catalog, read_catalog
from scenephot._inputs.describe import FrameInfo, describe_file
from scenephot._inputs.images import ImageEntry, list_images
from scenephot._inputs.targets import Target, read_targets
from scenephot._pipeline.workers import Workers
from scenephot._series.fields import Field, find_fields


@dataclass(frozen=True)
class Inputs:
    frames: list[FrameInfo]
    unreadable: dict[str, str]  # the reason, by file
    targets: list[Target]
    rejected: dict[str, str]  # the reason, by the target's name
    fields: list[Field]
    catalog: Catalog | None
    warnings: list[str]

    @property
    def needed(self) -> list[int]:
        """The frames of any field, as indices in `frames`."""
        return sorted({index for field in self.fields for index in field.frames})


def read_inputs(config: Config, workers: Workers) -> Inputs:
    """Raises `InputError` if nothing could be measured."""
    targets, rejected = read_targets(config)
    if not toolkit(config).solver.fits_position:
        targets = [replace(target, position="fixed") for target in targets]
    entries, catalog = list_images(config), read_catalog(config)
    frames, unreadable = [], {}
    for entry, found in zip(
        entries, workers.map(partial(_describe, config), entries, "Reading headers"), strict=True
    ):
        if isinstance(found, str):
            unreadable[str(entry.path)] = found
        else:
            frames += found
    if not frames:
        raise InputError(f"none of the {len(entries)} images can be read. {commonest(unreadable)}")
    if not any(frame.plate for frame in frames):
        raise InputError(
            "no image has a usable WCS, so the targets cannot be placed; plate-solve one of them"
        )

    fields = find_fields(frames, targets)
    rejected |= _unmeasurable(targets, fields, frames)
    targets = [target for target in targets if target.name not in rejected]
    if not targets:
        raise InputError(f"no target can be measured. {commonest(rejected)}")
    fields = find_fields(frames, targets)
    bands = sorted({frames[index].band for field in fields for index in field.frames})
    if unknown := set(config.photometry.position_bands or ()) - set(bands):
        raise InputError(
            f"photometry.position_bands: no frame is in {min(unknown)}; they are in {', '.join(bands)}"
        )
    for band in bands if catalog else ():
        assert catalog
        catalog.magnitudes(band)
    warnings = [*toolkit(config).warnings, *(catalog.warnings if catalog else ())]
    warnings += [f"bands.{band}: no frame is in this band" for band in config.bands if band not in bands]
    return Inputs(frames, unreadable, targets, rejected, fields, catalog, warnings)


def commonest(reasons: dict[str, str]) -> str:
    """The most frequent reason, with one of the things that it applies to."""
    reason, count = Counter(reasons.values()).most_common(1)[0]
    name = next(name for name in reasons if reasons[name] == reason)
    return f"{name}{f' and {count - 1} more' * (count > 1)}: {reason}"


def _describe(config: Config, entry: ImageEntry) -> list[FrameInfo] | str:
    try:
        return describe_file(entry, config)
    except (Unusable, PluginError) as error:
        return str(error)


def _unmeasurable(targets: list[Target], fields: list[Field], frames: list[FrameInfo]) -> dict[str, str]:
    times = {
        t.name: np.array([frames[i].mjd for i in field.frames]) for field in fields for t in field.targets
    }
    reasons = {}
    for target in targets:
        if target.name not in times:
            reasons[target.name] = f"ra {target.ra:.5f}, dec {target.dec:.5f} lies on none of the frames"
            continue
        mjd = times[target.name]
        span = f"its frames run from MJD {mjd.min():.2f} to {mjd.max():.2f}"
        if not target.is_on(mjd).any():
            reasons[target.name] = f"no frame lies inside its window; {span}"
        elif target.host == "fit" and target.is_on(mjd).all():
            reasons[target.name] = (
                f"no frame lies outside its window ({span}), so a host fit is degenerate; "
                "add frames without the source, or set `host: none`"
            )
    return reasons

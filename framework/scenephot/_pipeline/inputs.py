"""Everything that can be known, and refused, before a pixel is read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._config.components import Components
from scenephot._config.models import Config
from scenephot._core.errors import InputError, PluginError, Unusable, commonest
from scenephot._core.solver import Solver
from scenephot._inputs.conflicts import conflict_warnings
from scenephot._inputs.exclusions import check_exclusions, without_excluded
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.focal_plane import with_focal_planes
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.grouping import BandGroups, group_bands, with_band_groups, with_cameras
from scenephot._inputs.pixel_targets import with_pixels_placed
from scenephot._inputs.sncosmo_names import sncosmo_remarks
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._inputs.star_lists import comparison_stars, named_stars
from scenephot._inputs.tables.catalog import read_catalog
from scenephot._inputs.tables.images import ImageEntry, list_images
from scenephot._inputs.tables.targets import read_targets
from scenephot._inputs.target import Target
from scenephot._inputs.times import time_warnings, with_copied_times_mended
from scenephot._pipeline.archives import fetch_inputs
from scenephot._pipeline.execution.workers import Workers
from scenephot._results.analysis import Inputs
from scenephot._stages.scene.measurement import cannot_infer_host
from scenephot._stages.series.fields import Field, find_fields


class Unplaced(InputError):
    """Nothing says where the targets are on the frames."""


def read_inputs(
    config: Config,
    components: Components,
    workers: Workers,
    output: Path | None = None,
    offline: bool = False,
) -> Inputs:
    """Raises `InputError` if nothing could be measured. Archives' replies are kept in `output`.

    If `offline`, the archives are not asked, and the inputs lack what they would give.
    """
    targets, rejected = read_targets(config)
    if not components.solver.fits_position:
        targets = [replace(target, position="fixed") for target in targets]
    frames, unreadable = _read_headers(list_images(config), components, workers)
    targets, frames = with_pixels_placed(
        targets, frames, bool(config.calibration or components.template_source)
    )
    wanted, _ = without_excluded(frames, config.exclude.frames)
    fetched = fetch_inputs(config, components, wanted, targets, None if offline else output or config.output)
    if fetched.templates:
        frames, unreadable = _read_headers(fetched.templates, components, workers, frames, unreadable)
    groups = group_bands((frame.band for frame in frames), config.bands)
    frames = with_cameras(with_band_groups(with_copied_times_mended(frames), groups, config.bands))
    frames = with_focal_planes(frames)
    check_exclusions(frames, unreadable, config.exclude.frames)
    frames, excluded = without_excluded(frames, config.exclude.frames)
    catalog = fetched.catalog or read_catalog(config, groups)
    if not config.calibration and not any(frame.plate for frame in frames):
        raise Unplaced(
            "no image has a usable WCS, so the targets cannot be placed. With a catalog, such as "
            "`calibration: {catalog: auto}`, the field is solved against it; or give each target in pixels, "
            "with x, y and frame"
        )

    unknown_bands = list(_host_mag_warnings(targets, groups))
    targets = [_with_host_bands_grouped(target, groups) for target in targets]
    rejected |= _unmeasurable(targets, find_fields(frames, targets), frames, components.solver)
    targets = [target for target in targets if target.name not in rejected]
    if not targets:
        doubts = [*conflict_warnings(frames), *time_warnings(frames)]
        raise InputError("\n".join([f"no target can be measured. {commonest(rejected)}", *doubts]))
    fields, idle_templates = _without_idle_templates(find_fields(frames, targets), frames)
    unreadable |= _repeated_alerts(frames, fields)
    bands = sorted({frames[index].band_group for field in fields for index in field.frames})
    position_bands = _position_bands(config, groups, bands)
    warnings = [*components.warnings, *groups.warnings, *_template_warnings(frames, targets, idle_templates)]
    warnings += [*_frame_warnings(config, frames, fields, groups, bands), *fetched.warnings, *unknown_bands]
    remarks = [*groups.sentences(), *fetched.remarks]
    if excluded:
        remarks.append(f"exclude.frames leaves out {len({one.frame.path for one in excluded})} of the files.")
    if not any(frame.plate for frame in frames):
        remarks.append("No frame has a WCS, so the field is to be solved against the catalog.")
    if pixel := targets[0].pixel:
        warnings.append(
            "there is no WCS and no catalog, so the outputs have no sky position: places are in "
            f"the pixels of {pixel.frame.name}"
        )
    if catalog:
        remarks += _systems(config, catalog, bands)
        remarks += sncosmo_remarks(frame for frame in frames if not frame.template)
        warnings += catalog.warnings
    epoch = float(np.median([frame.mjd for frame in frames if not frame.template]))
    sequence = []
    if catalog and config.calibration and config.calibration.stars:
        sequence = comparison_stars(config.calibration.stars, catalog, epoch)
        catalog.compare_only_with([star.catalog_row for star in sequence])
    return Inputs(
        frames=frames,
        unreadable=unreadable,
        targets=targets,
        rejected=rejected,
        fields=fields,
        catalog=catalog,
        warnings=warnings,
        band_groups=groups,
        position_bands=position_bands,
        remarks=remarks,
        excluded=excluded,
        excluded_stars=named_stars("exclude.stars", config.exclude.stars, catalog, epoch),
        comparison_stars=sequence,
    )


def _frame_warnings(
    config: Config, frames: list[FrameInfo], fields: list[Field], groups: BandGroups, bands: list[str]
) -> Iterator[str]:
    """Of bands that no frame has, and of headers that contradict themselves or one another."""
    for name in config.bands:
        if groups.resolve(name) not in bands:
            yield f"bands.{name}: no frame is in this band"
    needed = sorted({index for field in fields for index in field.frames})
    yield from conflict_warnings([frames[index] for index in needed])
    yield from dict.fromkeys(
        text for field in fields for text in time_warnings([frames[i] for i in field.frames])
    )


def _read_headers(
    entries: list[ImageEntry],
    components: Components,
    workers: Workers,
    earlier: Sequence[FrameInfo] = (),
    earlier_reasons: dict[str, str] | None = None,
) -> tuple[list[FrameInfo], dict[str, str]]:
    """The frames, and the reason for each file that gave none, after those that were read earlier."""
    frames, unreadable = list(earlier), dict(earlier_reasons or {})
    outcomes = workers.map(partial(_describe, components), entries, "Reading headers")
    for entry, found in zip(entries, outcomes, strict=True):
        if isinstance(found, str):
            unreadable[str(entry.path)] = found
        else:
            frames += found
    if all(frame.template for frame in frames):
        count = sum(not entry.template for entry in entries)
        raise InputError(f"none of the {count} images can be read. {commonest(unreadable)}")
    middle = float(np.median([frame.mjd for frame in frames if not frame.template]))
    return [frame if frame.time_known else replace(frame, mjd=middle) for frame in frames], unreadable


def _host_mag_warnings(targets: list[Target], groups: BandGroups) -> Iterator[str]:
    for band in dict.fromkeys(one.band for target in targets for one in target.host_mag):
        if not groups.resolve(band):
            yield f"host_mag.{band} is not used: no frame is in this band"


def _with_host_bands_grouped(target: Target, groups: BandGroups) -> Target:
    """With its `host_mag` under the names of the frames' groups, in whatever spelling it was given."""
    grouped = tuple(replace(one, band=groups.resolve(one.band) or one.band) for one in target.host_mag)
    if len({one.band for one in grouped}) < len(grouped):
        raise InputError(f"target {target.name}: its host_mag names one band in two spellings; keep one")
    return replace(target, host_mag=grouped)


def _position_bands(config: Config, groups: BandGroups, bands: list[str]) -> tuple[str, ...] | None:
    """The groups that the config names, each with all its spellings."""
    named = config.photometry.position_bands or ()
    if unknown := [name for name in named if groups.resolve(name) not in bands]:
        raise InputError(
            f"photometry.position_bands: no frame is in {min(unknown)}; they are in {', '.join(bands)}"
        )
    chosen = [band for band in bands if band in map(groups.resolve, named)]
    return tuple(name for band in chosen for name in (band, *groups.spellings(band))) or None


def _systems(config: Config, catalog: StarCatalog, bands: list[str]) -> list[str]:
    """Refuse a band that the catalog lacks, and say where Vega was assumed."""
    for band in bands:
        catalog.magnitudes(band)
    vega = [band for band in bands if catalog.system(band) == "vega"]
    if not vega or (config.calibration and config.calibration.system != "auto"):
        return []
    return [
        f"The catalog's magnitudes in {', '.join(vega)} are taken to be on the Vega system, as is usual; "
        "set calibration.system if they are AB."
    ]


def _repeated_alerts(frames: list[FrameInfo], fields: list[Field]) -> dict[str, str]:
    """A reason, by label, for each science stamp whose exposure another stamp of its object gives."""
    used = {index: frames[index] for field in fields for index in field.frames}
    first = {(one.alert.name, one.alert.exposure): one.label for one in used.values() if one.alert}
    return {
        frame.label: f"it is the same exposure as {first[key]}, and counts once"
        for index, frame in enumerate(frames)
        if frame.alert and not frame.template and index not in used
        if (key := (frame.alert.name, frame.alert.exposure)) in first
    }


def _without_idle_templates(fields: list[Field], frames: list[FrameInfo]) -> tuple[list[Field], list[int]]:
    """Drop the templates in a band that has no other frame, and return those too."""
    kept, idle = [], []
    for field in fields:
        bands = {frames[index].band_group for index in field.frames if not frames[index].template}
        kept.append(replace(field, frames=tuple(i for i in field.frames if frames[i].band_group in bands)))
        idle += [index for index in field.frames if frames[index].band_group not in bands]
    return kept, idle


def _template_warnings(frames: list[FrameInfo], targets: list[Target], idle: list[int]) -> list[str]:
    """Templates that serve no band, miss a target, or are dated while a target shines."""
    warnings = [
        f"template {frames[index].label} is not used: no image is in its band, {frames[index].band}. "
        "If that name is wrong, give its `band` under `templates`"
        for index in sorted(set(idle))
        if not frames[index].alert
    ]
    by_file: dict[Path, list[FrameInfo]] = defaultdict(list)
    for frame in frames:
        if frame.template and not frame.alert:
            by_file[frame.path].append(frame)
    covered = {
        path: [target for target in targets if any(_covers(chip, target) for chip in chips)]
        for path, chips in by_file.items()
    }
    bare = [target for target in targets if not any(target in own for own in covered.values())]
    for path, own in covered.items():
        if missed := bare if own else targets:
            warnings.append(f"template {path} does not cover {_names(missed)}")
        first = by_file[path][0]
        windowed = [target for target in own if (target.mjd_start, target.mjd_end) != (None, None)]
        if first.time_known and (lit := [target for target in windowed if target.is_on(np.array(first.mjd))]):
            warnings.append(
                f"template {path} is dated MJD {first.mjd:.2f}, inside the window of {_names(lit)}. It is "
                "taken to show the host alone; any light of the source on it makes every flux too low"
            )
    return warnings


def _covers(frame: FrameInfo, target: Target) -> bool:
    return frame.plate is None or frame.holds(target.ra, target.dec)


def _names(targets: list[Target]) -> str:
    return targets[0].name + f" and {len(targets) - 1} more" * (len(targets) > 1)


def _describe(components: Components, entry: ImageEntry) -> list[FrameInfo] | str:
    try:
        return describe_file(entry, components.instrument_for, components.readers)
    except (Unusable, PluginError) as error:
        return str(error)


def _unmeasurable(
    targets: list[Target], fields: list[Field], frames: list[FrameInfo], solver: Solver
) -> dict[str, str]:
    own = {t.name: [frames[i] for i in field.frames] for field in fields for t in field.targets}
    reasons = {}
    for target in targets:
        mjd = np.array([frame.mjd for frame in own.get(target.name, ()) if not frame.template])
        if not len(mjd):
            reasons[target.name] = f"ra {target.ra:.5f}, dec {target.dec:.5f} lies on none of the frames"
            continue
        span = f"its frames run from MJD {mjd.min():.2f} to {mjd.max():.2f}"
        always_on = target.is_on(mjd).all() and len(mjd) == len(own[target.name])
        if not target.is_on(mjd).any():
            reasons[target.name] = f"no frame lies inside its window; {span}"
        elif target.host == "fit" and always_on and not solver.infers_host:
            reasons[target.name] = f"no frame lies outside its window ({span}), {cannot_infer_host(solver)}"
    return reasons

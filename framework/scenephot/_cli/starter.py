"""`scenephot init`: a first config, from the frames' headers. It is checked as a run would check it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from scenephot._cli.inventory import Inventory
from scenephot._cli.keywords import StatedKeywords
from scenephot._cli.psf_files import choose_psf
from scenephot._cli.starter_text import config_text
from scenephot._config.components import build_components
from scenephot._config.loader import load_config
from scenephot._conventions.notation import MJD_ZERO, parse_dec, parse_mjd, parse_ra
from scenephot._core.errors import InputError
from scenephot._core.numerics import Array
from scenephot._inputs.file_names import stem_of
from scenephot._inputs.tables.catalog import MissingBand
from scenephot._inputs.tables.images import ImageEntry, list_images
from scenephot._inputs.tables.targets import target_rows
from scenephot._pipeline.execution.workers import open_workers
from scenephot._pipeline.inputs import Unplaced, read_inputs
from scenephot._results.analysis import Inputs

Settings = dict[str, Any]
ANY_TARGET = {"targets": [{"ra": 0, "dec": 0}]}  # completes a config that is loaded only for its images
_WHERE = "say where the target is: with --ra and --dec, with --targets FILE, or with --x, --y and --frame"


@dataclass(frozen=True)
class Request:
    """The command's options, as the user wrote them."""

    ra: str | None = None
    dec: str | None = None
    x: float | None = None
    y: float | None = None
    frame: Path | None = None
    targets: Path | None = None
    name: str | None = None
    mjd_start: str | float | None = None
    mjd_end: str | float | None = None
    host: str | None = None
    catalog: str | Path | None = None
    templates: str | Path | None = None
    psf: Path | None = None
    bands: Sequence[str] = ()
    keywords: StatedKeywords = field(default_factory=StatedKeywords)


def write_starter(images: list[Path], request: Request, destination: Path, force: bool = False) -> list[str]:
    """Write a commented config for these files, folders or globs; return what to tell the user."""
    if destination.exists() and not force:
        raise InputError(f"{destination} exists; pass --force to replace it, or name another file")
    rows, from_table = _targets(request, images)
    places = np.array([(row["ra"], row["dec"]) for row in rows if "ra" in row]).reshape(-1, 2)
    renamed = dict(band.rsplit("=", 1) for band in request.bands if "=" in band)
    stated = next((band for band in request.bands if "=" not in band), None)
    inventory = Inventory(images, places, request.keywords, stated)
    settings = {
        **_images(inventory),
        "instrument": inventory.instrument.model_dump() if inventory.instrument.options else "auto",
        "targets": from_table or rows,
        "templates": _file_or_source(request.templates),
        "calibration": request.catalog and {"catalog": _file_or_source(request.catalog)},
        "bands": {name: {"group": group} for name, group in renamed.items()},
    }
    inputs = _checked(settings)
    frames = [inputs.frames[index] for index in inputs.needed]
    settings["psf"], about_the_psf = choose_psf(frames, inventory.psf_files, request.psf)
    others = [Path(path) for path in (request.catalog, request.targets) if path]
    own = [*inventory.files, *others, *(frame.path for frame in inputs.frames)]
    if destination.exists() and any(path.exists() and path.samefile(destination) for path in own):
        raise InputError(f"{destination} is one of the inputs; name another file for the config")

    found, folder = [*_spans(inputs), *inventory.evidence], destination.absolute().parent.resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        destination.write_text(config_text(settings, found, folder), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{destination} cannot be written: {error.strerror}; name another file") from None
    advice = [*_assumptions(inputs), *_about_the_host(inputs, bool(request.templates or inventory.alerts))]
    advice += about_the_psf
    if (
        (settings["psf"] or inventory.alerts)
        and all(frame.zero_point for frame in frames)
        and not request.catalog
    ):
        advice.append("The fluxes will be calibrated by the headers' zero points.")
    elif not request.catalog:
        advice.append("Without --catalog, fluxes are instrumental; `--catalog auto` fetches one.")
    return [*found, *inventory.cautions, *advice, f"Wrote {destination}. Next: scenephot run {destination}"]


def _targets(request: Request, images: list[Path]) -> tuple[list[Settings], Path | None]:
    """The targets' rows, and their table if the config can name that in their place."""
    shared: Settings = {"host": request.host} if request.host else {}
    for key, value in (("mjd_start", request.mjd_start), ("mjd_end", request.mjd_end)):
        shared |= {} if value is None else {key: _parsed(f"--{key.replace('_', '-')}", parse_mjd, value)}
    ways = [(request.ra, request.dec), (request.x, request.y, request.frame), (request.targets,)]
    used = [way for way in ways if any(value is not None for value in way)]
    if not used and (places := _alert_places(images, request.keywords)):
        if request.name and len(places) > 1:
            raise InputError(
                f"--name: the alerts are of {len(places)} objects; choose one with --ra and --dec"
            )
        return [
            {"name": request.name or name, "ra": float(ra), "dec": float(dec), **shared}
            for name, (ra, dec) in places.items()
        ], None
    if len(used) != 1 or None in used[0]:
        raise InputError(f"{_WHERE}, in one of these ways only" if len(used) > 1 else _WHERE)
    if request.targets:
        table = request.targets.absolute()
        rows = [shared | row for row in target_rows(table)]
        return rows, None if shared else table
    if request.frame:
        place = {"x": request.x, "y": request.y, "frame": request.frame.absolute()}
    else:
        place = {"ra": _parsed("--ra", parse_ra, request.ra), "dec": _parsed("--dec", parse_dec, request.dec)}
    return [{"name": request.name or "target", **place, **shared}], None


def _alert_places(images: list[Path], keywords: StatedKeywords) -> dict[str, Array]:
    """Empty unless the files are alert packets, which say where their targets are."""
    with suppress(InputError):
        return Inventory(images, np.zeros((0, 2)), keywords, None).alerts
    return {}


def _parsed(option: str, parse: Callable[[object], float], value: object) -> float:
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _file_or_source(given: str | Path | None) -> str | Path | None:
    """A plain word that is no file's name is a source's."""
    is_source = given is None or (str(given).isidentifier() and not Path(given).exists())
    return given if is_source else Path(given or "").absolute()


def _checked(settings: Settings) -> Inputs:
    """What a run would find. Where it would refuse, the message names the flag that is needed."""
    config = load_config(settings)
    try:
        with open_workers(1) as workers:
            return read_inputs(config, build_components(config), workers, offline=True)
    except Unplaced:
        raise InputError(
            "no frame has a WCS. Add --catalog auto, or a file of stars, to solve the field against; "
            "or give the target in pixels, with --x, --y and --frame"
        ) from None
    except MissingBand as error:
        flag = "--band r" if error.band == "unknown" else f'--band "{error.band}=r"'
        lack = "no header names the filter" if error.band == "unknown" else error.finding
        raise InputError(
            f"{lack}. Say which of the catalog's bands the frames are in, as in {flag}"
        ) from None


def _images(inventory: Inventory) -> Settings:
    """A glob, which will also find later frames, if one names just these files; otherwise a list."""
    entries, first = inventory.entries, inventory.entries[0]
    stem, wanted = stem_of(first.path), set(entries)
    beside = {"weights": first.weight, "masks": first.mask}
    patterns = {key: path.name.replace(stem, "{stem}", 1) for key, path in beside.items() if path}
    patterns = {key: pattern for key, pattern in patterns.items() if "{stem}" in pattern}
    harmless = {entry.path for entry in inventory.elsewhere}
    if inventory.alerts:  # more will come, and a failed download may be made good
        harmless |= inventory.unreadable
    for glob in _globs([entry.path for entry in entries]):
        images = [{"path": glob, "band": first.band}] if first.band else glob
        with suppress(InputError):
            listed = list_images(load_config({"images": images, **patterns, **ANY_TARGET}))
            if {entry for entry in listed if entry.path not in harmless} == wanted:
                return {"images": images, **patterns}
    return {"images": [_row(entry) for entry in entries]}


def _globs(paths: list[Path]) -> Iterator[Path]:
    """The widest first."""
    ending = paths[0].name.removeprefix(stem_of(paths[0]))
    start, *others = {re.sub(r"\d.*", "", path.name) for path in paths}  # later frames have other numbers
    folder = paths[0].parent if len({path.parent for path in paths}) == 1 else paths[0].parent.parent / "*"
    yield folder / f"*{ending}"
    if start and not others and len(paths) > 1:
        yield folder / f"{start}*{ending}"


def _row(entry: ImageEntry) -> Settings:
    return {key: value for key, value in vars(entry).items() if value is not None and key != "template"}


def _spans(inputs: Inputs) -> Iterator[str]:
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    for frame in (inputs.frames[index] for index in inputs.needed):
        if not frame.template:
            times[frame.band_group, frame.instrument].append(frame.mjd)
    for (band, instrument), mjds in sorted(times.items()):
        on = int(np.any([target.is_on(np.array(mjds)) for target in inputs.targets], axis=0).sum())
        start, end = ((MJD_ZERO + timedelta(mjd)).date() for mjd in (min(mjds), max(mjds)))
        yield (
            f"Band {band} ({instrument}): {len(mjds)} {'frames' if len(mjds) > 1 else 'frame'}, {on} on and "
            f"{len(mjds) - on} off; MJD {min(mjds):.2f} to {max(mjds):.2f} ({start} to {end})."
        )


def _assumptions(inputs: Inputs) -> Iterator[str]:
    yield from inputs.remarks
    frames = [inputs.frames[index] for index in inputs.needed]
    for note in dict.fromkeys(note for f in frames for note in f.notes if note not in f.conflicts):
        yield f"On {sum(note in frame.notes for frame in frames)} of {len(frames)} frames: {note}"
    yield from (f"warning: {warning}" for warning in inputs.warnings)
    yield from (f"{name} cannot be measured: {reason}" for name, reason in inputs.rejected.items())


def _about_the_host(inputs: Inputs, has_templates: bool) -> Iterator[str]:
    mjd = np.array([inputs.frames[index].mjd for index in inputs.needed])
    if any(target.host == "none" for target in inputs.targets):
        yield "With `host: none`, all the light under a target counts as its own: right for a star."
    always_on = [target for target in inputs.targets if target.host == "fit" and target.is_on(mjd).all()]
    if always_on and not has_templates:
        windowless = (always_on[0].mjd_start, always_on[0].mjd_end) == (None, None)
        yield (
            f"{'No window was given' if windowless else 'No frame lies outside the window'}, so no frame "
            "shows the host alone. Its light under the target will be inferred from the light around it, "
            "which leaves an error common to all points. To remove that error, give --mjd-start or --mjd-end "
            "so that some frames lack the source, or --templates. For a star with no host, give --host none."
        )

"""`scenephot export`: other formats from the tables of a finished run, whichever release made it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._config.document import Document
from scenephot._conventions.bands import read_band_name
from scenephot._core.errors import InputError
from scenephot._core.exporter import Exporter, LightCurve
from scenephot._core.problems import InvalidOptions
from scenephot._core.registry import Registry
from scenephot._inputs.tables.targets import target_rows
from scenephot._inputs.target import Target
from scenephot._results.files.atomic import locked
from scenephot._results.files.exports import Exports, write_exports
from scenephot._results.files.folder import open_folder
from scenephot._results.result import Result, load
from scenephot._results.tables.limits import with_limits


def export_run(
    output: Path, formats: Sequence[str], changes: Sequence[str], plugins: Sequence[str]
) -> Exports:
    """Write the files into `output`/exports, and change nothing else there."""
    if not (output / "summary.json").is_file():
        raise InputError(f"{output} has no summary.json; name the output folder of a finished run")
    with locked(output):
        result = load(output)
        exporters = _exporters(Registry(plugins), formats, result.summary["config"]["exporters"], changes)
        if not result.lightcurves:
            raise InputError(f"{output} has no light curve to export")
        with open_folder(result.output, owned=()) as folder:
            curves = {target: _curve(result, target) for target in _targets(result)}
            return write_exports(exporters, curves, folder)


def _exporters(
    registry: Registry, formats: Sequence[str], stored: Sequence[dict[str, Any]], changes: Sequence[str]
) -> list[Exporter]:
    """Each has the options that the run gave it, and then the `changes`, such as aavso.chart=X123."""
    options: dict[str, dict[str, Any]] = {name: {} for name in formats}
    for choice in stored:
        if choice["name"] in options:
            options[choice["name"]] = {key: value for key, value in choice.items() if key != "name"}
    for change in changes:
        key, equals, text = change.partition("=")
        name, _, option = key.strip().partition(".")
        if not (equals and option and name in options):
            raise InputError(
                f"--set {change}: write it as FORMAT.option=value, where FORMAT is {' or '.join(options)}"
            )
        options[name][option] = Document(text, f"--set {change}").data
    return [_exporter(registry, name, own) for name, own in options.items()]


def _exporter(registry: Registry, name: str, options: dict[str, Any]) -> Exporter:
    try:
        exporter: Exporter = registry.create("exporter", name, options)
    except InvalidOptions as error:
        if name not in registry.offered("exporter"):
            raise InputError(f"{error}. If it is a plugin's, add --plugin") from None
        raise InputError(f"{error}. Give an option as --set {name}.OPTION=VALUE") from None
    return exporter


def _targets(result: Result) -> list[Target]:
    """With their files' names, and with what the config said of them that exports use."""
    stated = {row.get("name") or f"target{number}": row for number, row in enumerate(_rows(result), 1)}
    targets = []
    for name, about in result.summary["targets"].items():
        meta, row = result.lightcurves[name].meta, stated.get(name, {})
        target = Target(name, meta["ra"], meta["dec"], redshift=meta["redshift"])
        target = replace(target, **{key: row[key] for key in ("mjd_start", "mjd_end", "mwebv") if key in row})
        stem = Path(about["files"]["lightcurve"]).stem
        targets.append(replace(target, file_stem=stem, mwebv=meta.get("mwebv", target.mwebv)))
    return targets


def _rows(result: Result) -> list[dict[str, Any]]:
    """The config's targets; none if they were in a table that can no longer be read."""
    targets = result.summary["config"]["targets"]
    if isinstance(targets, list):
        return targets
    with suppress(InputError):
        return target_rows(Path(targets))
    return []


def _curve(result: Result, target: Target) -> LightCurve:
    """Columns that an earlier release did not write are added, where the others tell what they hold."""
    name = target.name
    filters = {band: about["filter"] for band, about in result.lightcurves[name].meta["bands"].items()}
    off = result.off.get(name)
    if off is not None and "mag_limit" not in off.colnames:
        frames = result.frames
        templates = frames["image"][frames["template"]] if "template" in frames.colnames else []
        sigma = result.summary["config"]["photometry"]["limit_sigma"]
        off = with_limits(off, np.isin(off["image"], templates), sigma)
    return LightCurve(
        name=name,
        ra=target.ra,
        dec=target.dec,
        redshift=target.redshift,
        exposures=_with_groups(result.lightcurves[name], filters),
        nightly=_with_groups(result.nightly[name], filters),
        short_bands=filters,
        mwebv=target.mwebv,
        off=None if off is None else _with_groups(off, filters),
    )


def _with_groups(table: Table, filters: dict[str, str]) -> Table:
    if "band_group" not in table.colnames:
        table["band_group"] = [read_band_name(filters.get(band, band)).group for band in table["band"]]
    return table

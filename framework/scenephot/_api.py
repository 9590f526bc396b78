"""The functions behind the commands."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from scenephot._config.loader import Source, load_config
from scenephot._core.errors import InputError
from scenephot._core.problems import unknown
from scenephot._pipeline.analyse import analyse
from scenephot._pipeline.execution.context import open_context
from scenephot._pipeline.frames import reduce_frames
from scenephot._pipeline.inputs import read_inputs
from scenephot._results.analysis import Analysis, Reduced
from scenephot._results.comparison import Comparison
from scenephot._results.files.atomic import replacing
from scenephot._results.result import Result
from scenephot._results.words import counted
from scenephot._workflows.comparison.sides import load_sides

if TYPE_CHECKING:
    from astropy.table import Table

STAGES = ("headers", "frames", "stars")


def run(
    config: Source,
    *,
    output: str | Path | None = None,
    solver: str | None = None,
    overrides: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = False,
) -> Result:
    """Measure the targets' light curves, write the output folder, and return its tables.

    Parameters
    ----------
    config : path or dict
        A YAML file, or its keys. Paths in a file are relative to that file. In a dict, `images`, `targets`
        and `calibration.catalog` may be astropy tables, and a target may be a `SkyCoord` or have one as its
        `coord`.
    output : path, optional
        The folder for the results, in place of the config's.
    solver : str, optional
        The name of a solver, in place of the config's.
    overrides : sequence of str
        Changes to the config, each written "a.b=value" as for the command's `--set`.
    jobs : int
        The number of processes. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler on which to run instead.
    report : bool
        Whether to write report.html.
    progress : bool
        Whether to show progress on stderr.

    Returns
    -------
    Result
        Targets that could not be measured are in its `unmeasured`, each with the reason.

    Raises
    ------
    InputError
        If the config or an input is wrong, or if nothing can be measured.

    Warns
    -----
    UserWarning
        Once, if the result has `warnings`.
    """
    (config,) = _with_plain_values([config], overrides, output)
    checked = load_config(config, overrides, output=output, solver=solver)
    with open_context(checked, jobs, scheduler, progress) as context:
        analysis = analyse(context)
        from scenephot._pipeline.publishing import publish  # only now, as tables are slow to import

        result = publish(context, analysis, report)
    _point_to_warnings(result)
    return result


def inject(
    config: Source,
    *,
    output: str | Path | None = None,
    solver: str | None = None,
    overrides: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = False,
) -> Result:
    """Do a `run`, then plant fake supernovae on the same frames and measure the bias of their fluxes.

    The parameters are those of `run`. The fakes exist only in memory: no input file is changed.

    Returns
    -------
    Result
        Its `injection` has a row per fake, and its `summary["injection"]` has the bias in mmag.
    """
    from scenephot._pipeline.publishing import publish
    from scenephot._workflows.injection.trial import try_fakes

    (config,) = _with_plain_values([config], overrides, output)
    checked = load_config(config, overrides, output=output, solver=solver)
    with open_context(checked, jobs, scheduler, progress) as context:
        analysis = analyse(context)
        with context.timed("injection"):
            trial = try_fakes(context, analysis)
        result = publish(context, analysis, report, trial)
    _point_to_warnings(result)
    return result


def compare(
    config: Source,
    other: Source | None = None,
    *,
    solvers: Sequence[str] = (),
    output: str | Path | None = None,
    overrides: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = False,
) -> Comparison:
    """Measure the same targets in two ways, and say whether they agree and which is better.

    By default the two sides are the solvers RSP and DSP. They share every frame's reduction that their
    options allow. The parameters not listed here are those of `run`.

    Parameters
    ----------
    config : path or dict
        The config of the first side, and of the second unless `other` is given.
    other : path or dict, optional
        The config of the second side.
    solvers : sequence of str
        Two solvers to compare, or one to compare with the config's.

    Returns
    -------
    Comparison
    """
    from scenephot._workflows.comparison.running import run_sides

    config, *others = _with_plain_values([config] if other is None else [config, other], overrides, output)
    other = others[0] if others else None
    first, sides = load_sides(config, other, solvers, overrides, output)
    with open_context(first, jobs, scheduler, progress) as context:
        return run_sides(context, sides, report)


def run_stage(
    config: Source,
    stage: Literal["headers", "frames", "stars"],
    *,
    output: str | Path | None = None,
    overrides: Sequence[str] = (),
    jobs: int = 1,
) -> "Table":
    """Run as far as one stage and return its table. Only the cache is written.

    The parameters not listed here are those of `run`.

    Parameters
    ----------
    stage : {"headers", "frames", "stars"}
        Stop once the headers are read, once each frame has its sky, stars and PSF, or once the stars
        are measured and calibrated.

    Returns
    -------
    astropy.table.Table
        For "headers" and "frames", the columns of frames.ecsv known by then; for "stars", stars.ecsv.
    """
    from scenephot._results.tables.frames import frame_table
    from scenephot._results.tables.stars import star_table

    if stage not in STAGES:
        raise InputError(unknown("stage", stage, STAGES))
    (config,) = _with_plain_values([config], overrides, output)
    with open_context(load_config(config, overrides, output=output), jobs, None, False) as context:
        if stage == "stars":
            return star_table(analyse(context, with_targets=False))
        inputs = read_inputs(context.config, context.components, context.workers)
        reduced = reduce_frames(context, inputs) if stage == "frames" else Reduced({}, {})
        table = frame_table(Analysis(inputs, reduced, {}, inputs.unreadable | reduced.reasons, [], {}))
    table["used"] = table["reason"] == ""
    return table


def _with_plain_values(
    configs: Sequence[Source], overrides: Sequence[str], output: str | Path | None
) -> list[Source]:
    """Without astropy's objects. Their tables are saved in inputs/, in the first one's output folder."""
    if "astropy.units" not in sys.modules or not any(isinstance(config, Mapping) for config in configs):
        return list(configs)  # there can be none, and astropy is slow to import
    from scenephot._inputs.tables.in_memory import plain_config

    def plain(config: Source, folder: Path) -> tuple[Source, dict[Path, str]]:
        return plain_config(config, folder) if isinstance(config, Mapping) else (config, {})

    drafts = [plain(config, Path()) for config in configs]
    if any(files for _, files in drafts):
        folder = load_config(drafts[0][0], overrides, output=output).output / "inputs"
        drafts = [plain(config, folder) for config in configs]
    for _, files in drafts:
        for path, text in files.items():
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8")
    return [config for config, _ in drafts]


def _point_to_warnings(result: Result) -> None:
    if result.warnings:
        count = counted(len(result.warnings), "warning")
        warnings.warn(
            f"the run gave {count}; see the result's `warnings`. First: {result.warnings[0]}", stacklevel=3
        )

"""The `scenephot` command. Each subcommand imports what it needs, so that `--help` is quick."""

import gc
import io
import json
import os
import sys
import traceback
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import scenephot
from scenephot._core.errors import InputError, PluginError, ScenephotError
from scenephot._pipeline.execution.process import tune_process

MOST_JOBS = 16  # by default; each process holds a frame, and memory seldom grows with the cores

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Config = Annotated[Path, typer.Argument(help="A YAML config.", show_default=False)]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="In place of the config's solver.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in psf.beta=2.5.")
]
Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes; by default, one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Extra = Annotated[
    list[str] | None, typer.Option("--plugin", metavar="MODULE", help="Also load this module or .py file.")
]


def main() -> None:
    """Exit 0: every target is measured. 1: some are not, or the run failed. 2: bad config or input."""
    for variable in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")  # work is shared among processes, never threads
    tune_process()
    warnings.filterwarnings("ignore", category=UserWarning, module=r"scenephot\._cli")  # it lists them itself
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show ± and χ²
    try:
        app(prog_name="scenephot")
    except ScenephotError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | PluginError) else 1)
    except Exception as error:
        print(f"error: {_unexpected(error)}", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # spares the exit a sweep over every module


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Calibrated supernova light curves, from one scene fitted to all frames."""
    if version:
        print(scenephot.__version__)
        raise typer.Exit


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where the field and its results go.")] = Path(
        "scenephot-demo"
    ),
    field: Annotated[
        str,
        typer.Option(
            metavar="KIND", help="plain, cameras, young, blend, crowd, supplied-psf, physics or survey."
        ),
    ] = "plain",
    jobs: Jobs = None,
) -> None:
    """Simulate a small field, measure it, and say where the report is."""
    from scenephot._cli.demo import run_demo

    run_demo(folder, field, jobs or _cores())


@app.command()
def init(
    images: Annotated[
        list[Path], typer.Argument(help="FITS files, or a folder of them.", show_default=False)
    ],
    ra: Annotated[str | None, typer.Option(help="Degrees, or sexagesimal hours.")] = None,
    dec: Annotated[str | None, typer.Option(help="Degrees or sexagesimal.")] = None,
    name: Annotated[str | None, typer.Option(help="The target's name.")] = None,
    targets: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of several targets, in place of --ra and --dec."),
    ] = None,
    x: Annotated[float | None, typer.Option(help="Its column on --frame, from 0, in place of --ra.")] = None,
    y: Annotated[float | None, typer.Option(help="Its row on --frame, from 0, in place of --dec.")] = None,
    frame: Annotated[Path | None, typer.Option(metavar="FILE", help="The image of --x and --y.")] = None,
    mjd_start: Annotated[str | None, typer.Option(metavar="DATE", help="It is dark before this.")] = None,
    mjd_end: Annotated[str | None, typer.Option(metavar="DATE", help="It is dark after this.")] = None,
    host: Annotated[
        str | None, typer.Option(metavar="fit|none", help="none for a star; by default, a host is fitted.")
    ] = None,
    catalog: Annotated[
        str | None, typer.Option(metavar="FILE|SOURCE", help="A table of stars, or auto to fetch one.")
    ] = None,
    templates: Annotated[
        str | None,
        typer.Option(metavar="FILE|SOURCE", help="Frames of the host alone, or ps1 to fetch them."),
    ] = None,
    psf: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file of the PSF, in place of one fitted to stars.")
    ] = None,
    band: Annotated[
        list[str] | None,
        typer.Option(metavar="[FILTER=]BAND", help="The band of frames that name none, or of one filter."),
    ] = None,
    band_keyword: Annotated[str | None, typer.Option(metavar="CARD", help="The card of the filter.")] = None,
    time_keyword: Annotated[str | None, typer.Option(metavar="CARD", help="The card of the time.")] = None,
    time_marks: Annotated[
        str | None, typer.Option(metavar="start|middle|end", help="The moment of the exposure that it gives.")
    ] = None,
    config: Annotated[Path, typer.Option(help="The file to write.")] = Path("config.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
) -> None:
    """Write a commented config from the frames' headers."""
    from scenephot._cli.keywords import StatedKeywords
    from scenephot._cli.starter import Request, write_starter

    request = Request(
        ra=ra,
        dec=dec,
        x=x,
        y=y,
        frame=frame,
        targets=targets,
        name=name,
        mjd_start=mjd_start,
        mjd_end=mjd_end,
        host=host,
        catalog=catalog,
        templates=templates,
        psf=psf,
        bands=band or (),
        keywords=StatedKeywords(time_keyword, time_marks, band_keyword),
    )
    for message in write_starter(images, request, config, force):
        print(message)


@app.command()
def check(config: Config = Path("config.yaml"), changes: Changes = None) -> None:
    """Validate the config and every input, and fit nothing."""
    from scenephot._cli.checking import check_config

    if not check_config(config, changes or ()):
        raise typer.Exit(1)


@app.command()
def run(
    config: Config = Path("config.yaml"),
    output: Output = None,
    solver: Solver = None,
    changes: Changes = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Measure the targets' light curves."""
    keywords = _keywords(output, changes, jobs, scheduler, report=not no_report)
    _finish(scenephot.run(config, solver=solver, **keywords))


@app.command()
def compare(
    config: Config = Path("config.yaml"),
    other: Annotated[Path | None, typer.Argument(help="A second config to compare it with.")] = None,
    output: Output = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Twice: the two solvers. Once: against the config's."),
    ] = None,
    changes: Changes = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Compare RSP with DSP, or any two solvers or configs."""
    from scenephot._cli.messages import show_comparison

    keywords = _keywords(output, changes, jobs, scheduler, report=not no_report)
    comparison = scenephot.compare(config, other, solvers=solver or (), **keywords)
    show_comparison(comparison)
    if any(side.unmeasured for side in comparison.sides.values()):
        raise typer.Exit(1)


@app.command()
def inject(
    config: Config = Path("config.yaml"),
    output: Output = None,
    solver: Solver = None,
    changes: Changes = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Do a run, and measure its bias with fake supernovae on the same frames."""
    keywords = _keywords(output, changes, jobs, scheduler, report=not no_report)
    _finish(scenephot.inject(config, solver=solver, **keywords))


@app.command(context_settings={"allow_extra_args": True})
def export(
    context: typer.Context,
    output: Annotated[Path, typer.Argument(help="The output folder of a run.", show_default=False)],
    formats: Annotated[
        list[str], typer.Option("--format", metavar="NAME...", help="One exporter or more, such as aavso.")
    ],
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An exporter's option, as in aavso.chart=X123."),
    ] = None,
    plugin: Extra = None,
) -> None:
    """Write the light curves of a finished run in other formats, and fit nothing."""
    from scenephot._cli.messages import warn
    from scenephot._workflows.export import export_run

    names = list(dict.fromkeys([*formats, *context.args]))
    exports = export_run(output, names, changes or (), plugin or ())
    warn(exports.warnings)
    for files in (*(own.values() for own in exports.of_targets.values()), exports.of_data_sets):
        for file in files:
            print(output / file)
    if not exports.complete:
        raise typer.Exit(1)


@app.command()
def inspect(
    files: Annotated[list[Path], typer.Argument(help="FITS files.", show_default=False)],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plugin: Extra = None,
) -> None:
    """Show what is read from each header, and from which keyword."""
    from rich.console import Console

    from scenephot._cli.inspection import inspect_files, inspection_table

    rows = inspect_files(files, plugin or ())
    if as_json:
        print(json.dumps(rows, indent=1))
    else:
        Console().print(inspection_table(rows))
    if all("error" in row for row in rows):
        raise typer.Exit(2)


@app.command()
def plugins(plugin: Extra = None) -> None:
    """List the installed components and their options."""
    from rich.console import Console

    from scenephot._cli.listing import plugins_table
    from scenephot._cli.messages import warn
    from scenephot._core.registry import Registry

    registry = Registry(plugin or ())
    Console().print(plugins_table(registry))
    warn(registry.warnings)


@app.command()
def schema(plugin: Extra = None) -> None:
    """Print the config's JSON Schema."""
    from scenephot._config.schema import config_schema
    from scenephot._core.registry import Registry

    print(json.dumps(config_schema(Registry(plugin or ())), indent=1))


def _unexpected(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the memory ran out. Finished work is kept: run again with fewer --jobs"
    if isinstance(error, OSError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"scenephot met a case that it does not handle ({type(error).__name__}: {error}; in {place.name}, "
        f"{Path(place.filename).name}, line {place.lineno}). Please report it; the same call from Python, "
        "such as scenephot.run(config), shows the whole trace"
    )


def _keywords(
    output: Path | None, changes: list[str] | None, jobs: int | None, scheduler: str | None, *, report: bool
) -> dict[str, Any]:
    workers = {"jobs": jobs or _cores(), "scheduler": scheduler, "progress": True}
    return {"output": output, "overrides": changes or (), "report": report, **workers}


def _cores() -> int:
    """Those that this process may use, but no more than memory is likely to allow."""
    return min(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, MOST_JOBS
    )


def _finish(result: "scenephot.Result") -> None:
    from scenephot._cli.messages import show_result

    show_result(result)
    if result.unmeasured:
        raise typer.Exit(1)

"""The two configs of a comparison, and their names."""

import re
from collections.abc import Sequence
from pathlib import Path

from scenephot._config.loader import Source, load_config
from scenephot._config.models import Config
from scenephot._core.errors import InputError

TAKEN = {
    "cache",
    "archive",
    "errors",
    "figures",
    "inputs",
    "groups",
    "lightcurves",
    "scenes",
    "exports",
    "passbands",
    "superseded",
}


def load_sides(
    config: Source,
    other: Source | None,
    solvers: Sequence[str],
    overrides: Sequence[str],
    output: str | Path | None,
) -> tuple[Config, dict[str, Config]]:
    """The first config, whose output folder holds the comparison, and both with a subfolder each."""
    solvers = [solvers] if isinstance(solvers, str) else list(solvers)
    if len(solvers) > 2:
        raise InputError(f"a comparison has two sides, and {len(solvers)} solvers were named")
    chosen = _solver_of_each_side(solvers, one_config=other is None)
    sources = (config, config if other is None else other)
    first, second = (
        load_config(s, overrides, output=output, solver=name) for s, name in zip(sources, chosen, strict=True)
    )
    if other is None and first.solver == second.solver:
        raise InputError(
            f"both sides would use the solver {first.solver.name}; name two solvers, or two configs"
        )
    stems = [Path(source).stem if isinstance(source, str | Path) else "" for source in sources]
    by_solver = [first.solver.name, second.solver.name]
    names = next(pair for pair in (stems, by_solver, ["a", "b"]) if _distinct_folders(pair))
    sides = {
        name: side.model_copy(update={"output": first.output / name})
        for name, side in zip(names, (first, second), strict=True)
    }
    return first, sides


def _solver_of_each_side(named: Sequence[str], one_config: bool) -> Sequence[str | None]:
    """None stands for the config's own."""
    if len(named) == 2:
        return named
    if one_config:
        return (named[0], None) if named else ("rsp", "dsp")
    return (named[0], named[0]) if named else (None, None)


def _distinct_folders(names: Sequence[str]) -> bool:
    return len({name.lower() for name in names} - TAKEN) == 2 and all(
        re.fullmatch(r"\w[\w+-]*", name) for name in names
    )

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
    chosen: Sequence[str | None]
    if other is None:
        chosen = [*solvers, None][:2] if solvers else ["rsp", "dsp"]
    else:
        chosen = (solvers * 2)[:2] or [None, None]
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


def _distinct_folders(names: Sequence[str]) -> bool:
    return len({name.lower() for name in names} - TAKEN) == 2 and all(
        re.fullmatch(r"\w[\w+-]*", name) for name in names
    )

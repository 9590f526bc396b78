"""exports/: the light curves in the formats of other programs."""

import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from scenephot._core.component import blamed
from scenephot._core.errors import PluginError, Unusable
from scenephot._core.exporter import DataSetExporter, Exporter, LightCurve
from scenephot._inputs.target import Target
from scenephot._results.files.folder import Folder
from scenephot._results.words import some_of


@dataclass
class Exports:
    """What was written. Files are named within the output folder."""

    of_targets: dict[str, dict[str, str]] = field(default_factory=dict)  # by the target, then the exporter
    of_data_sets: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    complete: bool = True  # whether every exporter wrote every light curve


def write_exports(
    exporters: Sequence[Exporter], curves: Mapping[Target, LightCurve], folder: Folder
) -> Exports:
    """An exporter that fails leaves a warning, and no file."""
    done = Exports({target.name: {} for target in curves})
    for exporter in exporters:
        left_out: dict[str, str] = {}
        if isinstance(exporter, DataSetExporter):
            left_out = _write_data_set(exporter, curves, folder, done) if curves else {}
        else:
            for target, curve in curves.items():
                left_out |= _write_one(exporter, target, curve, folder, done)
        alike = defaultdict(list)
        for name, reason in left_out.items():
            alike[reason].append(name)
        for reason, (first, *others) in alike.items():
            likewise = f" (likewise {some_of(others)})" if others else ""
            done.warnings.append(f"{first} was not exported as {exporter.name}: {reason}{likewise}")
            done.complete = False
    done.warnings = list(dict.fromkeys(done.warnings))
    return done


def _write_one(
    exporter: Exporter, target: Target, curve: LightCurve, folder: Folder, done: Exports
) -> dict[str, str]:
    """Returns why the curve was left out, by its name, if it was."""
    try:
        with tempfile.TemporaryDirectory(prefix="scenephot-") as scratch, blamed(exporter):
            draft = Path(scratch) / f"export{exporter.suffix}"
            exporter.write(curve, draft)
            content = draft.read_bytes()
            done.warnings.extend(exporter.foresee(asdict(target)))
    except (Unusable, PluginError) as reason:
        return {curve.name: str(reason)}
    done.of_targets[target.name][exporter.name] = name = f"exports/{target.file_stem}{exporter.suffix}"
    folder.path(name).write_bytes(content)
    return {}


def _write_data_set(
    exporter: DataSetExporter, curves: Mapping[Target, LightCurve], folder: Folder, done: Exports
) -> dict[str, str]:
    """Returns why curves were left out, by their names."""
    try:
        with tempfile.TemporaryDirectory(prefix="scenephot-") as scratch, blamed(exporter):
            left_out = dict(exporter.write_all(list(curves.values()), Path(scratch)))
            contents = {f"exports/{file.name}": file.read_bytes() for file in sorted(Path(scratch).iterdir())}
            for target in curves:
                if target.name not in left_out:
                    done.warnings.extend(exporter.foresee(asdict(target)))
    except (Unusable, PluginError) as reason:
        return {target.name: str(reason) for target in curves}
    for name, content in contents.items():
        folder.path(name).write_bytes(content)
    done.of_data_sets += contents
    return left_out

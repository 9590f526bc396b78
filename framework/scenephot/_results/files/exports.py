"""exports/: a light curve in the formats of other programs."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from scenephot._core.component import blamed
from scenephot._core.errors import PluginError, Unusable
from scenephot._core.exporter import Exporter, LightCurve
from scenephot._inputs.target import Target
from scenephot._results.files.folder import Folder


@dataclass
class Exports:
    """What became of one light curve."""

    files: dict[str, str] = field(default_factory=dict)  # within the output folder, by the exporter's name
    warnings: list[str] = field(default_factory=list)


def write_exports(
    exporters: Sequence[Exporter], curve: LightCurve, target: Target, folder: Folder
) -> Exports:
    """An exporter that fails leaves a warning, and no file."""
    done = Exports()
    for exporter in exporters:
        try:
            with tempfile.TemporaryDirectory(prefix="scenephot-") as scratch, blamed(exporter):
                draft = Path(scratch) / f"export{exporter.suffix}"
                exporter.write(curve, draft)
                content = draft.read_bytes()
                done.warnings.extend(exporter.foresee(asdict(target)))
        except (Unusable, PluginError) as reason:
            done.warnings.append(f"{curve.name} was not exported as {exporter.name}: {reason}")
            continue
        done.files[exporter.name] = name = f"exports/{target.file_stem}{exporter.suffix}"
        folder.path(name).write_bytes(content)
    return done

"""`scenephot check`: all that a run would refuse or set aside before it reads a pixel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from scenephot._config.components import build_components
from scenephot._config.loader import load_config
from scenephot._core.component import blamed
from scenephot._core.exporter import Exporter
from scenephot._inputs.target import Target
from scenephot._pipeline.execution.workers import open_workers
from scenephot._pipeline.inputs import read_inputs


def check_config(path: Path, overrides: Sequence[str]) -> bool:
    """Print what was found. False if some target cannot be measured."""
    config = load_config(path, overrides)
    components = build_components(config)
    with open_workers(1) as workers:
        inputs = read_inputs(config, components, workers)
    frames = [inputs.frames[index] for index in inputs.needed]
    images = [frame for frame in frames if not frame.template]
    bands = ", ".join(f"{count} in {band}" for band, count in Counter(f.band_group for f in images).items())
    cameras = Counter(f"{frame.camera} (template)" if frame.template else frame.camera for frame in frames)
    times = [frame.mjd for frame in images]
    notes = Counter(note for frame in frames for note in frame.notes if note not in frame.conflicts)
    starless = not components.psf.needs_stars or any(frame.alert for frame in images)
    by_header = starless and any(frame.zero_point is not None for frame in images)
    uncalibrated = "on the headers' zero points" if by_header else "instrumental"
    lines = [
        f"Frames that hold a target: {bands}; MJD {min(times):.2f} to {max(times):.2f}.",
        f"Cameras: {', '.join(f'{count} from {camera}' for camera, count in cameras.items())}.",
        *inputs.remarks,
        f"Targets that can be measured: {len(inputs.targets)}.",
        *([] if inputs.catalog else [f"There is no catalog, so fluxes will be {uncalibrated}."]),
        *(f"On {n} frames: {note}" for note, n in notes.items()),
        *(f"warning: {warning}" for warning in inputs.warnings),
        *(f"warning: {warning}" for warning in _export_warnings(components.exporters, inputs.targets)),
        *(f"Set aside: {name}: {reason}" for name, reason in inputs.unreadable.items()),
        *(f"Cannot be measured: {name}: {reason}" for name, reason in inputs.rejected.items()),
    ]
    print("\n".join(lines))
    return not inputs.rejected


def _export_warnings(exporters: Sequence[Exporter], targets: Sequence[Target]) -> list[str]:
    warnings = []
    for exporter in exporters:
        with blamed(exporter):
            warnings += [warning for target in targets for warning in exporter.foresee(asdict(target))]
    return list(dict.fromkeys(warnings))

"""What stderr shows while a run works: a bar that vanishes, and one line for each stage."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

STAGE_TITLES = {
    "inputs": "Reading the inputs",
    "frames": "Reducing the frames",
    "series": "Aligning the frames",
    "stars": "Measuring the stars",
    "targets": "Measuring the targets",
    "injection": "Measuring the fakes",
    "output": "Writing the tables",
    "diagnostics": "Checking the results",
    "report": "Drawing the report",
}
"""By their keys in the summary's `seconds`."""
LONGEST_SILENCE = 30.0  # seconds, after which a log is told how far a pass has come


def show_stage(stage: str, seconds: float) -> None:
    print(f"{STAGE_TITLES.get(stage, stage):<22}{seconds:6.1f} s", file=sys.stderr, flush=True)


@contextmanager
def showing_pass(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of items that were just finished."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield _LoggedPass(label, total).advance
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description:<28}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))


class _LoggedPass:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done, self.last_line = label, total, 0, time.monotonic()

    def advance(self, count: int) -> None:
        self.done += count
        if time.monotonic() - self.last_line > LONGEST_SILENCE:
            print(f"  {self.label}: {self.done}/{self.total}", file=sys.stderr, flush=True)
            self.last_line = time.monotonic()

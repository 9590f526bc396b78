"""What stderr shows while a run works: what it is doing, and a line for each stage that has ended.

A terminal gets bars that vanish. A log gets a line whenever it has been silent for some seconds.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

STAGE_TITLES = {
    "inputs": "Reading the inputs",
    "frames": "Reducing the frames",
    "series": "Aligning the frames",
    "stars": "Finding the flux scale",
    "targets": "Measuring the targets",
    "injection": "Measuring the fakes",
    "output": "Writing the tables",
    "diagnostics": "Checking the results",
    "report": "Drawing the report",
}
"""By their keys in the summary's `seconds`."""
FIRST_SILENCE, LONGEST_SILENCE = 4.0, 30.0  # seconds between a log's lines
SILENCE_GROWTH = 1.25  # from one line to the next, so that a stage of an hour does not fill the log

Advance = Callable[[int], None]
"""To be called with the number of items that were just finished."""


class _Display(Protocol):
    def showing(self, label: str, total: int | None) -> AbstractContextManager[Advance]: ...


class Progress:
    """Shows stages, and the passes over many items within them. Unless it is `shown`, it does nothing."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._display: _Display | None = None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Its clock runs also where one process works alone, with no items to count."""
        title, start = STAGE_TITLES.get(name, name), time.perf_counter()
        with self.showing(title):
            yield
        if self._shown:
            print(f"{title:<22}{time.perf_counter() - start:6.1f} s", file=sys.stderr, flush=True)

    @contextmanager
    def showing(self, label: str, total: int | None = None) -> Iterator[Advance]:
        """Some work, of `total` items if they can be counted. It may lie within other work."""
        if not self._shown or total == 0:
            yield lambda count: None
            return
        with ExitStack() as stack:
            if self._display is None:
                on_terminal = sys.stderr.isatty() or "ipykernel" in sys.modules
                self._display = stack.enter_context(_Bars()) if on_terminal else stack.enter_context(_Log())
                stack.callback(setattr, self, "_display", None)
            yield stack.enter_context(self._display.showing(label, total))


class _Bars:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bars = progress.Progress(
            progress.TextColumn("{task.description:<28}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn("{task.completed}/{task.total}"),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )

    def __enter__(self) -> "_Bars":
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    @contextmanager
    def showing(self, label: str, total: int | None) -> Iterator[Advance]:
        task = self._bars.add_task(label, total=total)
        try:
            yield partial(self._bars.advance, task)
        finally:
            self._bars.remove_task(task)


@dataclass
class _Work:
    label: str
    total: int | None
    done: int = 0

    def advance(self, count: int) -> None:
        self.done += count

    def __str__(self) -> str:
        return self.label if self.total is None else f"{self.label}: {self.done}/{self.total}"


class _Log:
    def __init__(self) -> None:
        self._work, self._ended = list[_Work](), threading.Event()
        self._thread = threading.Thread(target=self._write_lines, daemon=True)

    def __enter__(self) -> "_Log":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    @contextmanager
    def showing(self, label: str, total: int | None) -> Iterator[Advance]:
        self._work.append(work := _Work(label, total))
        try:
            yield work.advance
        finally:
            self._work.pop()

    def _write_lines(self) -> None:
        start, silence = time.monotonic(), FIRST_SILENCE
        while not self._ended.wait(silence):
            for innermost in self._work[-1:]:
                print(f"  {innermost}, after {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
            silence = min(silence * SILENCE_GROWTH, LONGEST_SILENCE)

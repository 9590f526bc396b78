"""Run a function over many items: in this process, on a process pool, or on a Dask cluster."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from scenephot._core.errors import InputError
from scenephot._core.registry import import_file, imported_files
from scenephot._pipeline.execution.cluster import open_cluster
from scenephot._pipeline.execution.pool import Runner, Task, open_pool
from scenephot._pipeline.execution.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

BATCHES_PER_WORKER = 16  # enough to show progress, few enough to send shared arguments seldom


@dataclass(frozen=True)
class Workers:
    """What `open_workers` yields."""

    count: int
    _runner: Runner
    progress: Progress

    def map(self, function: Callable[[Item], Result], items: Iterable[Item], label: str) -> list[Result]:
        """function(item) for each item, in order. `function` is module-level, or a partial of one."""
        items = list(items)
        tasks: list[Task] = [
            partial(_run_batch, function, items[batch]) for batch in _batches(len(items), self.count)
        ]
        results: list[Result] = []
        with self.progress.showing(label, len(items)) as advance:
            for batch in self._run(tasks, label):
                results += batch
                advance(len(batch))
        return results

    @contextmanager
    def importing(self, *modules: str) -> Iterator[None]:
        """Import modules that are needed later, while this process only waits for the workers."""
        if self._runner is _run_here:
            yield
            return
        with ThreadPoolExecutor(1) as thread:
            for module in modules:
                thread.submit(import_module, module)
            yield

    def _run(self, tasks: list[Task], label: str) -> Iterator[Any]:
        if self._runner is _run_here or not imported_files:
            return self._runner(tasks, label)
        sealed: list[Task] = [
            partial(_run_sealed, tuple(imported_files), pickle.dumps(task)) for task in tasks
        ]
        return map(pickle.loads, self._runner(sealed, label))


@contextmanager
def open_workers(jobs: int, scheduler: str | None = None, progress: bool = False) -> Iterator[Workers]:
    """Workers for a whole run. BLAS has one thread in each, so that results do not depend on `jobs`."""
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; it must be 1 or more")
    with _one_blas_thread(), warnings.catch_warnings():
        _silence_arithmetic()
        if scheduler:
            with open_cluster(scheduler, _limit_worker) as (count, runner):
                yield Workers(count, runner, Progress(progress))
        else:
            with open_pool(jobs, _limit_worker) if jobs > 1 else nullcontext(_run_here) as runner:
                yield Workers(jobs, runner, Progress(progress))


def _batches(items: int, workers: int) -> Iterator[slice]:
    """The last ones shrink to single items, so that no worker is left to finish a long one alone."""
    start, largest = 0, items // (BATCHES_PER_WORKER * workers)
    while start < items:
        size = max(1, min(largest, (items - start) // (2 * workers)))
        yield slice(start, start := start + size)


def _run_batch(function: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    return [function(item) for item in items]


def _run_sealed(files: tuple[str, ...], task: bytes) -> bytes:
    """A task may hold classes of plugin files, which no worker or scheduler can unpickle unaided."""
    for file in files:
        with suppress(Exception):  # one of an earlier run may be gone; if this task needs it, it says so
            import_file(file)
    return pickle.dumps(pickle.loads(task)())


def _run_here(tasks: list[Task], label: str) -> Iterator[Any]:
    return (task() for task in tasks)


@cache
def _limit_worker() -> None:
    _one_blas_thread()
    _silence_arithmetic()


def _silence_arithmetic() -> None:
    """NumPy's warnings name no frame or source. The stages test for NaN, and say what failed."""
    warnings.filterwarnings("ignore", category=RuntimeWarning)


def _one_blas_thread() -> AbstractContextManager[object]:
    """Takes effect at once; leaving the context undoes it."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and only a loaded one can be limited)

    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits

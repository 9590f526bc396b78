"""What every stage of a run may use: its config, workers, scratch space, clock and list of warnings."""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from scenephot._config.models import Config
from scenephot._errors import ScenephotError
from scenephot._output.atomic import locked
from scenephot._pipeline.workers import Workers, open_workers


@dataclass(frozen=True)
class Context:
    config: Config
    workers: Workers
    cache: Path
    scratch: Path
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - start

    def another(self, config: Config) -> "Context":
        """For a second run that shares this one's workers and cache."""
        return Context(config, self.workers, self.cache, self.scratch)


@contextmanager
def open_context(config: Config, jobs: int, scheduler: str | None, progress: bool) -> Iterator[Context]:
    """Holds the output folder's lock. Scratch files go inside it, where a cluster's workers see them too."""
    with locked(config.output):
        cache = config.output / "cache"
        for leftover in cache.glob("scratch-*"):
            shutil.rmtree(leftover, ignore_errors=True)
        try:
            cache.mkdir(exist_ok=True)
            scratch = tempfile.TemporaryDirectory(prefix="scratch-", dir=cache, ignore_cleanup_errors=True)
        except OSError as error:
            raise ScenephotError(
                f"cannot write in {cache}: {error.strerror}. Choose another --output"
            ) from error
        with scratch as folder, open_workers(jobs, scheduler, progress) as workers:
            yield Context(config, workers, cache, Path(folder))

"""What the steps of a run share: its config, components, workers, scratch space, clock and warnings."""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from scenephot._config.components import Components, build_components
from scenephot._config.models import Config
from scenephot._core.errors import ScenephotError
from scenephot._pipeline.execution.workers import Workers, open_workers
from scenephot._results.files.atomic import locked


@dataclass(frozen=True)
class Context:
    config: Config
    components: Components
    workers: Workers
    cache: Path
    scratch: Path
    _background: ThreadPoolExecutor
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        with self.workers.progress.stage(stage):
            yield
        self.seconds[stage] += time.perf_counter() - start

    def discard(self, folder: Path) -> None:
        """Delete scratch files while the run goes on: a long series' stamps take a second to free."""
        self._background.submit(shutil.rmtree, folder, ignore_errors=True)

    def another(self, config: Config) -> "Context":
        """For a second run that shares this one's workers and cache."""
        return replace(
            self, config=config, components=build_components(config), seconds=defaultdict(float), warnings=[]
        )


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
        with (
            scratch as folder,
            open_workers(jobs, scheduler, progress) as workers,
            ThreadPoolExecutor(1) as thread,
        ):
            yield Context(
                config,
                build_components(config),
                workers,
                cache=cache,
                scratch=Path(folder),
                _background=thread,
            )

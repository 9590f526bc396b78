"""A real Dask scheduler and two worker processes on loopback."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest


@dataclass
class Cluster:
    address: str
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]

    def kill_worker(self):
        """End one worker without warning; nothing restarts it."""
        worker = self.workers.pop()
        worker.kill()
        worker.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    """Workers can import whatever is on this process's `sys.path` when the fixture starts."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    card, log = folder / "scheduler.json", folder / "log"
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        "DASK_TEMPORARY_DIRECTORY": str(folder),
    }
    started = []

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", str(card)]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *options]
        with log.open("a") as output:
            started.append(
                subprocess.Popen(command, env=environment, cwd=folder, stdout=output, stderr=output)
            )
        return started[-1]

    try:
        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        deadline = time.monotonic() + 120
        while not (card.exists() and card.read_text().endswith("}")):
            assert scheduler.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield Cluster(address, scheduler, workers)
    finally:
        for process in started:
            process.kill()
            process.wait()

import fcntl
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from scenephot._core.errors import InputError, ScenephotError, Unusable
from scenephot._pipeline.execution import progress
from scenephot._pipeline.execution.workers import open_workers


def power(exponent, number):
    return number**exponent


def process_and_threads(_):
    return os.getpid(), {library["num_threads"] for library in threadpool_info()}


def refuse_seven(number):
    if number == 7:
        raise Unusable("seven is unlucky")


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def held_until_released(folder, number):
    (folder / f"started-{os.getpid()}").touch()
    wait_for((folder / "release").exists)
    return number, os.getpid()


def once_both_are_busy(folder, action):
    def act():
        wait_for(lambda: len(list(folder.glob("started-*"))) == 2)
        action()
        (folder / "release").touch()

    threading.Thread(target=act, daemon=True).start()


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order(jobs):
    with open_workers(jobs) as workers:
        assert workers.count == jobs
        assert workers.map(partial(power, 2), range(203), "squares") == [n * n for n in range(203)]
        assert workers.map(abs, [], "nothing") == []


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_set_of_processes_serves_the_run_with_one_blas_thread(jobs):
    with threadpool_limits(2):
        before = process_and_threads(None)
        with open_workers(jobs) as workers:
            seen = [found for _ in range(3) for found in workers.map(process_and_threads, range(2), "")]
        assert process_and_threads(None)[1] >= before[1]
    processes = {process for process, _ in seen}
    assert len(processes) <= jobs
    assert (os.getpid() in processes) == (jobs == 1)
    assert all(threads == {1} for _, threads in seen)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_tasks_error_arrives_as_it_is(jobs):
    with open_workers(jobs) as workers:
        with pytest.raises(Unusable, match=r"^seven is unlucky$"):
            workers.map(refuse_seven, range(20), "")
        assert workers.map(abs, [-1], "") == [1]


def test_a_dead_worker_is_explained():
    with pytest.raises(ScenephotError, match=r"died during 'frames'.*--jobs"), open_workers(2) as workers:
        workers.map(die, range(4), "frames")


def die_while_sending(folder, number):
    if number:
        wait_for((folder / "parent busy").exists)
        threading.Timer(0.2, die, [None]).start()
        return bytes(5_000_000)
    return SlowToReceive(folder)


class SlowToReceive:
    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        (state["folder"] / "parent busy").touch()
        time.sleep(0.6)


def test_a_worker_killed_halfway_through_its_reply_does_not_hang_the_run(tmp_path):
    with open_workers(2) as workers, pytest.raises(ScenephotError, match="died"):
        workers.map(partial(die_while_sending, tmp_path), [0, 1, 1], "")


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_goes_to_stderr(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with open_workers(1, progress=True) as workers:
        workers.map(abs, range(5), "band [r]")
    printed = capsys.readouterr()
    assert not printed.out and ("band [r]" in printed.err and "━" in printed.err) == terminal


def test_a_log_is_told_of_a_long_pass_and_of_a_stage_that_has_none(capsys, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_SILENCE", 0.01)
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.01)

    def until_logged(words):
        wait_for(lambda: words in capsys.readouterr().err)

    with open_workers(1, progress=True) as workers, workers.progress.stage("series"):
        workers.map(until_logged, ["band [r]: 0/2", "band [r]: 1/2"], "band [r]")
        until_logged("Aligning the frames, after")
    assert re.search(r"Aligning the frames +\d+\.\d s", capsys.readouterr().err)


@pytest.mark.skipif(sys.platform != "linux", reason="workers inherit the file only when forked")
def test_workers_end_with_a_killed_parent(tmp_path):
    # Workers inherit this flock, so it comes free only when all of them are gone.
    script = """
import fcntl, os, sys, time
from scenephot._pipeline.execution import progress
from scenephot._pipeline.execution.workers import open_workers
fcntl.flock(file := open(sys.argv[1], "w"), fcntl.LOCK_EX)
with open_workers(2) as workers:
    workers.map(abs, range(4), "")
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "held"]).returncode == -9

    def free():
        with (tmp_path / "held").open() as file:
            try:
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB) is None
            except BlockingIOError:
                return False

    wait_for(free)


def test_a_cluster_survives_a_lost_worker_and_explains_a_lost_scheduler(cluster, tmp_path):
    with open_workers(1, cluster.address) as workers:
        assert workers.count == 2
        assert workers.map(repr, [(abs, -1), {"a": [1]}], "") == [repr((abs, -1)), "{'a': [1]}"]
        assert workers.map(process_and_threads, [0], "")[0][1] == {1}
        with pytest.raises(Unusable, match="seven is unlucky"):
            workers.map(refuse_seven, range(9), "")

        once_both_are_busy(tmp_path, cluster.kill_worker)
        results = workers.map(partial(held_until_released, tmp_path), range(12), "")
        assert results == [(number, cluster.workers[0].pid) for number in range(12)]

        threading.Timer(0.2, cluster.scheduler.kill).start()
        with pytest.raises(ScenephotError, match=r"scheduler .* was lost during 'stars'"):
            workers.map(time.sleep, [60], "stars")


def test_an_unreachable_scheduler_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("scenephot._pipeline.execution.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), open_workers(1, address):
            pass


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"scenephot\[cluster\]"), open_workers(1, "unused"):
        pass


def test_workers_start_with_one_accelerate_thread(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    with open_workers(2) as workers:
        assert workers.map(os.getenv, ["VECLIB_MAXIMUM_THREADS"] * 2, "") == ["1", "1"]
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == "8"

"""The cache, interrupted runs, and workers of every kind."""

import errno
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import scenephot
from fields import editing, image, run
from scenephot._results.files.atomic import locked
from scenephot._testing.simulator import simulate
from scenephot._testing.simulator.fields import FIELDS

PLUGIN = """
import os, time
from pathlib import Path
from scenephot.plugin import hookimpl
from scenephot_plugins.psf.moffat_residual import MoffatResidual
from scenephot_plugins.transforms.polynomial import Polynomial

HERE = Path(__file__).parent

class Watched(MoffatResidual):
    "Marks each fit. Its process ends at the fifth if a file says so, and waits while another does."
    name = "watched"

    def fit(self, stars):
        (HERE / f"fit-{os.getpid()}-{time.time_ns()}").touch()
        if len(list(HERE.glob("fit-*"))) > 4:
            if (HERE / "die").exists():
                os.kill(os.getpid(), 9)
            while (HERE / "wait").exists():
                time.sleep(0.02)
        return super().fit(stars)

class Own(Polynomial):
    name = "own"

@hookimpl
def scenephot_psf_models():
    return [Watched]

@hookimpl
def scenephot_transforms():
    return [Own]
"""
WATCHED = ("plugins=[watched.py]", "psf=watched", "transform=own")


@pytest.fixture
def folder(field):
    (field.config.parent / "watched.py").write_text(PLUGIN)
    return field.config.parent


def same_numbers(result, other):
    curves = result.lightcurves["sn"], other.lightcurves["sn"]
    return all(np.array_equal(curves[0][name], curves[1][name]) for name in ("flux", "fluxcov"))


def results(output):
    files = (
        file for file in output.rglob("*") if file.is_file() and "cache" not in file.relative_to(output).parts
    )
    return {file: file.read_bytes() for file in files}


def reduced(result):
    return result.summary["frames"]["input"] - result.summary["frames"]["from_cache"]


def test_only_what_changed_is_reduced_again(field, measured):
    tonight = image(field, 11).rename(field.config.parent / "tonight")
    assert reduced(run(field)) == 11
    tonight.rename(image(field, 11))
    result = run(field)
    assert reduced(result) == 1 and same_numbers(result, measured[1])
    assert reduced(run(field, "solver=rsp", "calibration.corrections=[]")) == 0
    with editing(field, 0) as hdu:
        hdu.data += 1
    assert reduced(run(field)) == 1
    assert reduced(run(field, "psf.beta=3")) == 12


def test_damaged_entries_are_rebuilt_and_a_second_run_gives_the_same_files(field):
    first = run(field)
    before = results(first.output)
    cut, flipped, foreign = sorted((first.output / "cache").glob("*.npz"))[:3]
    cut.write_bytes(cut.read_bytes()[:900])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    np.savez(foreign, record=np.array([print], object))
    assert reduced(run(field)) == 3
    after = results(first.output)
    assert after.keys() == before.keys()
    assert [file.name for file in after if after[file] != before[file]] == ["summary.json"]


def test_a_killed_run_resumes_to_the_same_numbers(field, folder, measured):
    (folder / "die").touch()
    changes = [word for change in WATCHED for word in ("--set", change)]
    command = [
        sys.executable,
        "-m",
        "scenephot",
        "run",
        field.config,
        "--output",
        folder / "output",
        "--jobs",
        "1",
    ]
    assert subprocess.run([*command, *changes], capture_output=True, check=False).returncode == -9
    (folder / "die").unlink()
    result = run(field, *WATCHED)
    assert reduced(result) == 8 and same_numbers(result, measured[1])
    assert not list(result.output.rglob("scratch-*"))


def test_a_dead_worker_leaves_earlier_results_whole(field, folder, measured):
    first = run(field, jobs=2)
    assert same_numbers(first, measured[1])  # which had one process
    before = results(first.output)
    (folder / "die").touch()
    with pytest.raises(scenephot.ScenephotError, match="worker process died"):
        run(field, *WATCHED, jobs=2)
    assert results(first.output) == before


def test_a_full_disk_leaves_earlier_results_whole(field, monkeypatch):
    output = run(field).output
    before = results(output)

    def full(path, text, encoding):
        path.write_bytes(b"{")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_text", full)  # summary.json, the last file
    with pytest.raises(scenephot.ScenephotError, match="No space left"):
        run(field, "solver.host_step=2")
    assert results(output) == before


def test_a_second_run_at_once_is_refused(field):
    output = field.config.parent / "output"
    with locked(output):
        command = [sys.executable, "-m", "scenephot", "run", field.config, "--output", output]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "another run" in done.stderr


def test_results_of_a_dropped_target_are_moved_aside(field):
    run(field)
    result = run(field, "targets.0.name=renamed")
    assert list(scenephot.load(result.output).lightcurves) == ["renamed"]
    assert {file.name.split(".")[0] for file in result.output.glob("[ls]*s/*")} == {"renamed"}
    assert (result.output / "superseded" / "lightcurves" / "sn.ecsv").exists()


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(field, folder, measured, cluster):
    def kill_midway():
        deadline = time.monotonic() + 120
        while len(list(folder.glob("fit-*"))) < 6 and time.monotonic() < deadline:
            time.sleep(0.02)
        cluster.kill_worker()
        (folder / "wait").unlink()

    (folder / "wait").touch()
    killer = threading.Thread(target=kill_midway)
    killer.start()
    result = run(field, *WATCHED, scheduler=cluster.address)
    killer.join()
    workers = [file.name.split("-")[1] for file in folder.glob("fit-*")]
    assert len(workers) > 12 and len(set(workers) - {str(os.getpid())}) == 2
    assert same_numbers(result, measured[1])


def test_a_new_worker_finds_a_plugin_file_without_reducing_a_frame(field, folder, measured, cluster):
    run(field, *WATCHED)
    assert same_numbers(run(field, *WATCHED, scheduler=cluster.address), measured[1])


@pytest.mark.parametrize("kind", sorted(set(FIELDS) - {"plain", "survey"}))
def test_every_kind_of_field_gives_the_same_tables_on_a_cluster_and_from_the_cache(kind, tmp_path, cluster):
    small = replace(FIELDS[kind], size=min(FIELDS[kind].size, 340), nights_on=3, per_night=1)
    truth = simulate(tmp_path, small)

    def tables(name, **keywords):
        output = run(truth, output=tmp_path / name, **keywords).output
        return {path.relative_to(output): path.read_bytes() for path in output.rglob("*.ecsv")}

    local = tables("local")
    assert tables("shared", scheduler=cluster.address) == local
    assert tables("shared") == local and scenephot.load(tmp_path / "shared").summary["frames"]["from_cache"]

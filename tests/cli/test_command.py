"""Exit codes, and what goes to which stream."""

import json
import math
import re
import subprocess
import sys

import pytest
import yaml

from command import scenephot
from fields import config_of, image


def test_help_imports_nothing_heavy():
    code = "import sys, scenephot._cli.app; print([m for m in ('numpy', 'pydantic') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert "inject" in scenephot("--help").stdout


def test_a_run_changes_no_input_and_keeps_progress_off_stdout(field, tmp_path, monkeypatch):
    before = {file: file.stat().st_mtime_ns for file in field.config.parent.rglob("*")}
    monkeypatch.chdir(tmp_path)
    done = scenephot("run", field.config, "--no-report")
    assert done.code == 0 and done.stdout.startswith("sn: 8 points")
    stages = re.findall(r"(?m)^(\w+ing .*?) +\d+\.\d s$", done.stderr)
    assert "Reducing the frames" in stages and len(stages) == len(set(stages)) == 7
    assert all(line.startswith(("note: ", *stages)) for line in done.stderr.splitlines())
    *_, heading, latest, place = done.stdout.splitlines()
    assert (heading, place) == ("Latest magnitudes:", f"Results: {tmp_path / 'scenephot-output'}")
    value, error, mjd = map(
        float, re.fullmatch(r"  sn: r = (.*) ± (.*) \(AB\) on 2024-03-.., MJD (.*)", latest).groups()
    )
    name = min(field.frames, key=lambda name: abs(field.frames[name].mjd - mjd))
    assert mjd > 60385 and value == pytest.approx(
        30 - 2.5 * math.log10(field.targets["sn"].flux[name]), abs=3 * error
    )
    assert before == {file: file.stat().st_mtime_ns for file in field.config.parent.rglob("*")}


def test_an_unmeasured_target_exits_1(field):
    config = config_of(field)
    config["targets"].append(config["targets"][0] | {"name": "far", "dec": 50})
    field.config.write_text(yaml.safe_dump(config))
    checked, ran = scenephot("check", field.config), scenephot("run", field.config, "--no-report")
    assert checked.code == ran.code == 1
    assert "far" in checked.stdout and "far was not measured" in ran.stderr


def test_a_bad_config_exits_2_before_any_work(field, tmp_path):
    field.config.write_text(field.config.read_text() + "solver: dps\n")
    done = scenephot("run", field.config, "--output", tmp_path / "out")
    assert done.code == 2 and "config.yaml, line" in done.stderr and "dsp" in done.stderr
    assert not (tmp_path / "out").exists()
    assert scenephot("run", tmp_path / "absent.yaml").code == 2


def test_listings(field):
    assert json.loads(scenephot("inspect", image(field, 0), "--json").stdout)[0]["band"] == "r"
    assert scenephot("inspect", field.config).code == 2
    assert "host_biased" in scenephot("plugins", "--plugin", "wrong_plugins").stdout
    assert json.loads(scenephot("schema").stdout)["required"] == ["images", "targets"]


def test_the_demo_spares_a_folder_of_the_users(tmp_path):
    (tmp_path / "config.yaml").write_text("images: mine/*.fits\n")
    assert scenephot("demo", tmp_path).code == 2
    assert [file.name for file in tmp_path.iterdir()] == ["config.yaml"]


def test_a_run_reaches_its_frames_before_the_slow_imports():
    code = "import sys; from scenephot import *; load_component('solver', 'dsp'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "scipy.linalg" in loaded and not {"astropy", "matplotlib", "scipy.stats"} & set(loaded.split())

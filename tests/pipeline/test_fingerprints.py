"""The cache's keys follow the code that made an entry, whatever its version says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scenephot
import scenephot_plugins
from fits_files import write

KEY = """
import sys
from pathlib import Path
from scenephot._config.models import Frames
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.tables.images import ImageEntry
from scenephot._pipeline.execution.cache import Entry, Unreduced
from scenephot_plugins.psf.moffat_residual import MoffatResidual
from own_camera import OwnCamera

folder = Path(sys.argv[1])
(info,) = describe_file(ImageEntry(folder / "frame.fits"), lambda header: OwnCamera())
entry = Entry(folder, info, Frames(), MoffatResidual())
print("kept" if entry.load() else "stale")
entry.store(Unreduced("it is blank"))
"""
CAMERA = "from scenephot.plugin import Instrument\nclass OwnCamera(Instrument):\n    name = 'own'\n"


@pytest.fixture
def checkout(tmp_path):
    for package in (scenephot, scenephot_plugins):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    (tmp_path / "own_camera.py").write_text(CAMERA)
    write(tmp_path / "frame.fits")
    return tmp_path


def entry_state(checkout):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output([sys.executable, "-c", KEY, checkout], env=environment, text=True).strip()


def test_an_edit_of_the_framework_or_of_a_plugin_makes_an_entry_stale(checkout):
    assert [entry_state(checkout), entry_state(checkout)] == ["stale", "kept"]
    for edited in ("scenephot/_inputs/plate.py", "scenephot_plugins/psf/moffat.py", "own_camera.py"):
        with (checkout / edited).open("a") as file:
            file.write("# edited\n")
        assert entry_state(checkout) == "stale", edited

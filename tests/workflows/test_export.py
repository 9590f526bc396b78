"""`scenephot export`, on the outputs of today and of each release."""

import json
import shutil
from pathlib import Path

import pytest
from astropy.table import Table

import scenephot
from command import scenephot as command
from fields import run

DATA = Path(__file__).parents[1] / "data"
AAVSO = "--set aavso.observer_code=TST01 --set aavso.chart=X123"
TNS = "--set tns.reporter=Me --set tns.group_id=0 --set tns.instrument_id=0"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*") if path.is_file()}


@pytest.mark.parametrize(("stored", "name"), [("format-1", "sn"), ("format-1-e0e613d", "sn_a")])
def test_an_output_of_each_release_is_exported_and_left_as_it_was(stored, name, tmp_path):
    output = shutil.copytree(DATA / stored, tmp_path / "output")
    formats = "--format csv fits aastex aavso --format tns --format skyportal --format snana"
    filters = "skyportal.filters={g: sdssg, r: sdssr}"
    done = command("export", output, *f"{formats} {AAVSO} {TNS}".split(), "--set", filters)
    assert done.code == 0, done.stderr
    assert str(output / "exports" / f"{name}.tns.json") in done.stdout
    before, after = contents(DATA / stored), contents(output)
    assert all(after[path] == content for path, content in before.items() if path.parts[0] != "exports")

    result, exports = scenephot.load(output), output / "exports"
    report = json.loads((exports / f"{name}.tns.json").read_text())["at_report"]["0"]
    first, off = result.nightly[name][0], result.off[name]
    assert report["photometry"]["photometry_group"]["0"]["flux"] == round(first["mag"], 3)
    limit = off[off["time"] < first["time"]][-1]
    assert 10 ** (0.4 * (25 - report["non_detection"]["limiting_flux"])) == pytest.approx(
        3 * limit["fluxerr"], 0.01
    )
    assert len(Table.read(exports / f"{name}.skyportal.csv")) == len(result.nightly[name]) + len(off)
    assert ("MWEBV: 0.05" in (exports / f"{name}.snana.dat").read_text()) == (name == "sn_a")


def test_a_later_export_is_the_one_that_the_run_wrote(field):
    exporters = "[snana, {name: csv, rows: exposures}, {name: aavso, observer_code: TST01, chart: X123}]"
    result = run(field, f"exporters={exporters}", "photometry.measure_off=true", "targets.0.mwebv=0.1")
    by_run = contents(result.output / "exports")
    shutil.rmtree(result.output / "exports")
    shutil.rmtree(field.config.parent / "images")
    assert command("export", result.output, "--format", "snana", "csv", "aavso").code == 0
    assert len(by_run) == 3 and contents(result.output / "exports") == by_run


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("--format avso", 2, "did you mean 'aavso'?"),
        ("--format aavso", 2, "needs `observer_code`, the code that the AAVSO gave you"),
        ("--format csv --set rows=exposures", 2, "write it as FORMAT.option=value, where FORMAT is csv"),
        ("--format csv --set csv.row=exposures", 2, "did you mean 'rows'?"),
        ("--format skyportal", 1, "sn was not exported as skyportal: SkyPortal knows a band by its name in"),
    ],
)
def test_what_cannot_be_exported_is_explained(words, code, message, tmp_path):
    output = shutil.copytree(DATA / "format-1", tmp_path / "output")
    done = command("export", output, *words.split())
    assert done.code == code and message in done.stderr and not list(output.glob("exports/*"))


def test_a_folder_without_a_run_is_refused_and_not_made(tmp_path):
    done = command("export", tmp_path / "typo", "--format", "csv")
    assert done.code == 2 and "has no summary.json" in done.stderr and not (tmp_path / "typo").exists()

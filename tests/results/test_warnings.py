"""What a run warns of, and that the manual explains every warning."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

from command import scenephot
from fields import editing, make, run
from scenephot._cli.messages import warn
from scenephot._results.notes import ASKING_NOTHING
from scenephot._results.reasons import main_reasons

ROOT = Path(__file__).parents[2]
SOURCES = [*(ROOT / "framework").rglob("*.py"), *(ROOT / "plugins" / "scenephot_plugins").rglob("*.py")]
ABOUT_WARNINGS = re.compile(r"(?i)(^|_)(warn|warnings?|notes?)$")
FEWEST_WORDS = 4  # a shorter text is a part of a sentence, or a key


def texts(node):
    """The strings under a node, with … for each value that is put into one."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant):
        yield from [node.value] * isinstance(node.value, str)
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def names_warnings(node):
    return any(ABOUT_WARNINGS.search(getattr(n, "id", getattr(n, "attr", ""))) for n in ast.walk(node))


def warning_expressions(tree):
    """What is put in a list of warnings or notes, passed to `warn` or `note`, or given by `*_warnings`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            yield from node.args * names_warnings(node.func)
            yield from (k.value for k in node.keywords if ABOUT_WARNINGS.search(k.arg or ""))
        elif isinstance(node, ast.Assign | ast.AugAssign):
            if any(map(names_warnings, getattr(node, "targets", None) or [node.target])):
                yield node.value
        elif isinstance(node, ast.FunctionDef) and ABOUT_WARNINGS.search(node.name):
            yield from (n.value for n in ast.walk(node) if isinstance(n, ast.Yield | ast.Return) and n.value)


@pytest.fixture(scope="module")
def trees():
    return {path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES}


@pytest.fixture(scope="module")
def entries():
    """What each section quotes: the first cells of its table if it has one, and else its heading."""
    page, quotes = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8"), []
    for section in re.split(r"^(?=##)", page, flags=re.M):
        quotes += re.findall(r"^\| “(.*?)” \|", section, re.M) or re.findall(r"^### (.*)", section)
    return {one: re.compile(".*".join(re.escape(part.strip()) for part in one.split("…"))) for one in quotes}


def test_every_warning_in_the_code_has_an_entry(trees, entries):
    missing = []
    for path, tree in trees.items():
        for expression in warning_expressions(tree):
            sentences = [
                text for text in texts(expression) if len(re.findall(r"[a-z]+", text)) >= FEWEST_WORDS
            ]
            if sentences and not any(entry.search(text) for entry in entries.values() for text in sentences):
                missing.append(f"{path}:{expression.lineno}: {sentences[0]}")
    assert not missing, "add a heading that quotes each of these to docs/warnings.md:\n" + "\n".join(missing)


def test_every_entry_quotes_the_code(trees, entries):
    everything = "\n".join(text for tree in trees.values() for text in texts(tree))
    assert not [heading for heading, entry in entries.items() if not entry.search(everything)]


def test_notes_that_ask_nothing_are_those_that_the_manual_lists():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| “(.*?)” \|", page.partition("## Notes that ask nothing")[2], re.M)
    assert all(words in quote for words, quote in zip(ASKING_NOTHING, listed, strict=True))


def test_a_missing_saturation_card_is_only_noted_if_no_star_is_saturated(tmp_path):
    truth = make(tmp_path, nights_on=2, nights_off=1, star_magnitudes=(18.5, 21.0))
    for number in range(len(truth.frames)):
        with editing(truth, number) as hdu:
            del hdu.header["SATURATE"]
    result = run(truth)
    assert all("no saturation level" in notes for notes in result.frames["notes"])
    assert not [warning for warning in result.warnings if "saturation" in warning]


def test_targets_with_one_warning_share_a_line_of_the_terminal(capsys):
    names = ["SN 1", "SN 1 b", "c", "d", "e"]
    warn([*(f"{name} is too faint" for name in names), "c has no flux", "band r: is too faint"], names)
    assert capsys.readouterr().err.splitlines() == [
        "warning: SN 1 is too faint (likewise SN 1 b, c, d and 1 more)",
        "warning: c has no flux",
        "warning: band r: is too faint",
    ]


def test_reasons_that_differ_in_a_number_or_a_file_are_counted_together():
    reasons = ["dimmed by 2.1 mag", "blank", "a copy of a.fits", "dimmed by 3.0 mag", "blank", "cut short"]
    reasons += ["dimmed by 12 mag", "a copy of b.fits"]
    assert main_reasons(reasons) == (
        '3 like "dimmed by 2.1 mag", 2 × "blank", 2 like "a copy of a.fits", and 1 more'
    )


def test_a_lost_band_and_a_flickering_target_lead_the_terminal_and_the_report(tmp_path):
    truth = make(
        tmp_path, bands=("g", "r"), target_flux=lambda band, mjd: 2e4 * (1 + 0.2 * np.sin(1e5 * mjd))
    )
    for number, frame in enumerate(truth.frames.values()):
        if frame.band == "g":
            with editing(truth, number) as hdu:
                hdu.data[:] = 0
    done = scenephot("run", truth.config, "--output", tmp_path / "out")
    lost, flicker, aside = re.findall("warning: (.*)", done.stderr)[:3]
    assert re.match(r"band g is lost, as none of its 12 frames could be used: 12 × .*blank", lost)
    assert (
        float(re.match(r"band r: exposures of the same night disagree.* of (\S+) for sn;", flicker)[1]) > 20
    )
    assert re.match(r"12 frames were set aside.*12 × .*blank", aside)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "band g is lost" in report and flicker in report


def test_check_foresees_what_the_snana_export_lacks(field):
    changes = ["exporters=[snana]", "targets.0.redshift=null"]
    said = scenephot("check", field.config, *(f"--set={change}" for change in changes)).stdout
    assert "sn has no `redshift`" in said and "names no survey" in said
    assert (
        "SNANA" not in scenephot("check", field.config, "--set=exporters=[{name: snana, survey: X}]").stdout
    )
    (warning,) = run(field, changes[0]).summary["warnings"]
    assert "names no survey" in warning

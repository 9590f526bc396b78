"""Nothing raw reaches the user: no warning of NumPy's, and no traceback."""

import warnings

import numpy as np
import pytest

import scenephot
from command import scenephot as command
from scenephot._core.errors import commonest
from scenephot._pipeline.execution.workers import open_workers


def warns(_):
    """Whether a division by zero, or the mean of nothing, would be shown in this process."""
    with warnings.catch_warnings(record=True) as shown:
        np.log(np.zeros(1))
        np.nanmean([np.nan])
    return bool(shown)


@pytest.mark.parametrize("jobs", [1, 2])
def test_arithmetic_is_silent_during_a_run_and_only_then(jobs):
    with open_workers(jobs) as workers:
        assert workers.map(warns, [0], "Dividing") == [False] and not warns(0)
    assert warns(0)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (IndexError("list index"), "IndexError: list index; in fail, test_last_resort.py"),
        (MemoryError(), "fewer --jobs"),
        (OSError(28, "No space left on device"), "No space left"),
    ],
)
def test_an_unforeseen_fault_ends_in_one_line(monkeypatch, fault, words):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(scenephot, "run", fail, raising=False)
    done = command("run", "config.yaml")
    assert done.code == 1 and words in done.stderr and done.stderr.count("\n") == 1


def test_the_commonest_reason():
    assert commonest({"a": "cloud", "b": "blank", "c": "blank"}) == "b and 1 more: blank"
    assert commonest({}) == "No reason is known"

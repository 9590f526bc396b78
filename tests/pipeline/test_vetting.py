"""Leaving out frames and stars by the config."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import scenephot
from command import scenephot as command
from fields import config_of, image, run


def excluded(truth, entries, **changes):
    frames = scenephot.run_stage(config_of(truth, exclude={"frames": entries}, **changes), "headers")
    return sorted(Path(row["image"]).stem[-2:] for row in frames if row["reason"].startswith("excluded"))


def test_an_excluded_frame_is_as_good_as_absent_and_none_is_reduced_again(field, measured):
    shutil.copytree(measured[1].output, field.config.parent / "output")
    run(field)
    result = run(field, "exclude.frames=[sim0005.fits]")
    (row,) = result.frames[~result.frames["used"]]
    assert row["reason"] == "excluded by exclude.frames: sim0005.fits" and row["band"] == "r"
    assert result.summary["frames"] == {"input": 12, "used": 11, "from_cache": 11} and not result.warnings
    image(field, 5).unlink()
    assert np.array_equal(run(field).lightcurves["sn"]["flux"], result.lightcurves["sn"]["flux"])


def test_frames_are_named_by_file_glob_folder_or_time(field, monkeypatch):
    folder = field.config.parent / "images"
    (folder / "bad").mkdir()
    image(field, 4).rename(folder / "bad" / "sim0004.fits")
    images = [str(folder / "*.fits"), str(folder / "bad" / "*.fits")]
    times = [frame.mjd for frame in field.frames.values()]
    monkeypatch.chdir(field.config.parent)
    for entries, expected in (
        ("sim0003", ["03"]),
        ([str(image(field, 3)), "./images/sim0005.fits"], ["03", "05"]),
        (["sim001*"], ["10", "11"]),
        (["bad/*"], ["04"]),
        (["bad/"], ["04"]),
        ([{"mjd_start": times[2] - 1e-4, "mjd_end": times[3] + 1e-4}], ["02", "03"]),
        ([{"mjd_start": "2024-06-01"}], ["10", "11"]),
    ):
        assert excluded(field, entries, images=images) == expected


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("sim007.fits", "'sim007.fits' matches no frame; the nearest name is 'sim0007.fits'"),
        ("0007.fits", "matches no frame"),
        ("{mjd_end: 50000}", "no frame was taken until MJD 50000; the nearest is sim0000.fits"),
        ("{mjd_start: 60400, mjd_end: 60300}", "is before mjd_start"),
        ("{mjd_strat: 60400}", "did you mean 'mjd_start'"),
        ("{}", "give mjd_start, mjd_end or both"),
        ('"*.fits"', "leaves no image to measure"),
    ],
)
def test_an_entry_that_cannot_be_meant_is_refused(measured, entry, message):
    done = command("check", measured[0].config, "--set", f"exclude.frames=[{entry}]")
    assert done.code == 2 and message in done.stderr


def test_a_name_that_two_files_share_needs_its_folder(field):
    other = field.config.parent / "other"
    other.mkdir()
    image(field, 4).rename(other / "sim0003.fits")
    images = [str(field.config.parent / "*" / "*.fits")]
    with pytest.raises(scenephot.InputError, match=r"such as images/sim0003\.fits and other/sim0003\.fits"):
        excluded(field, ["sim0003.fits"], images=images)
    assert excluded(field, ["other/sim0003.fits"], images=images) == ["03"]

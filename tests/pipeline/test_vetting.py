"""Leaving out frames and stars by the config."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from astropy.wcs import WCS

import scenephot
from command import scenephot as command
from fields import config_of, editing, image, run
from scenephot import load_component
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._inputs.tables.images import ImageEntry
from scenephot._stages.frame.reduction import reduce_pixels
from scenephot.plugin import Unusable

FIRST_ID = 4111834567779557376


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


@pytest.fixture
def named(field):
    """The field with names in its catalog, as long as Gaia's."""
    stars = Table.read(field.config.parent / "stars.csv")
    stars["source_id"] = FIRST_ID + np.arange(len(stars))
    stars.write(field.config.parent / "stars.csv", overwrite=True)
    return field


def test_an_excluded_star_takes_no_part_and_only_the_psfs_that_used_it_are_fitted_again(named):
    number = min(range(len(named.stars)), key=lambda row: named.stars[row].magnitudes["r"])
    star = named.stars[number]
    for frame in range(12):
        with editing(named, frame) as hdu:
            x, y = WCS(hdu.header, fix=False).world_to_pixel_values(star.ra, star.dec)
            if frame < 4:  # there it is lost among bad pixels, so these frames need no new PSF
                hdu.data[max(int(y) - 8, 0) : int(y) + 9, max(int(x) - 8, 0) : int(x) + 9] = np.nan
    before = run(named)
    by_name = run(named, f"exclude.stars=[{FIRST_ID + number}]")
    assert by_name.summary["frames"]["from_cache"] == 4
    changed = by_name.frames["iq"] != before.frames["iq"]
    assert list(changed) == [False] * 4 + [True] * 8
    (row,) = by_name.stars[by_name.stars["id"] == str(FIRST_ID + number)]
    assert row["reason"] == f"excluded by exclude.stars: {FIRST_ID + number}" and not row["calibrator"]
    assert np.isnan(row["flux"]) and row["ra"] == pytest.approx(star.ra, abs=1e-6)
    assert by_name.stars["calibrator"].sum() == before.stars["calibrator"].sum() - 1
    assert list(scenephot.load(by_name.output).stars["id"]) == list(by_name.stars["id"])

    by_place = run(
        named, "calibration=null", f"exclude.stars=[{{ra: {star.ra}, dec: {star.dec + 1 / 3600}}}]"
    )
    assert by_place.summary["frames"]["from_cache"] == 12
    assert np.sum(np.hypot(by_place.stars["ra"] - star.ra, by_place.stars["dec"] - star.dec) < 2 / 3600) == 1
    assert run(named).summary["frames"]["from_cache"] == 12


def test_a_psf_is_not_given_an_excluded_star(measured):
    (info,) = describe_file(
        ImageEntry(image(measured[0], 0)), lambda _: load_component("instrument", "generic")
    )
    reduce = partial(
        reduce_pixels, read_pixels(info), 1.6, None, load_component("psf", "moffat_residual"), 128, 6
    )
    used = reduce().psf_stars
    assert np.array_equal(reduce(excluded_stars=used[:2] + 0.3).psf_stars[:5], used[2:7])
    with pytest.raises(Unusable, match="its only stars are excluded"):
        reduce(excluded_stars=reduce().objects.position)


def test_only_the_named_comparison_stars_set_the_zero_point(named, measured):
    """Three faint ones are 0.2 mag off in the catalog, and `max_stars` would have left them out."""
    stars, known = Table.read(named.config.parent / "stars.csv"), measured[1].stars
    faint = known[known["calibrator"]][-3:]
    rows = [np.argmin(np.hypot(stars["ra"] - one["ra"], stars["dec"] - one["dec"])) for one in faint]
    stars["r"][rows] += 0.2
    stars.add_row(stars[0])
    stars["dec"][-1], stars["source_id"][-1] = 3.0, 7
    stars.write(named.config.parent / "stars.csv", overwrite=True)
    place = f"{{ra: {faint['ra'][2]}, dec: {faint['dec'][2]}}}"
    sequence = f"calibration.stars=[{FIRST_ID + rows[0]}, {FIRST_ID + rows[1]}, {place}, 7]"
    result = run(named, sequence, "calibration.corrections=[]", "photometry.max_stars=10")
    shift = result.lightcurves["sn"]["mag"] - measured[1].lightcurves["sn"]["mag"]
    assert np.median(shift) == pytest.approx(0.2, abs=0.02)
    used = result.stars["calibrator"]
    assert sorted(result.stars["id"][used]) == sorted(str(FIRST_ID + row) for row in rows)
    assert set(result.stars["reason"][~used]) == {"not among calibration.stars"}
    assert "band r: of calibration.stars, 7 did not serve for the zero point" in result.warnings


@pytest.mark.parametrize(
    ("command_name", "change", "message"),
    [
        (
            "check",
            f"exclude.stars=[{FIRST_ID}x]",
            f"has no star '{FIRST_ID}x'; the nearest name is '{FIRST_ID}'",
        ),
        (
            "check",
            "calibration.stars=[{ra: 150.1, dec: 2.3}]",
            "no star at {ra: 150.1, dec: 2.3}; the nearest is '41",
        ),
        ("check", "exclude.stars=[{ra: 150.1}]", "exclude.stars.0.dec: is required"),
        (
            "run",
            "exclude.stars=[{ra: 150.1, dec: 2.3}]",
            "no star was found at {ra: 150.1, dec: 2.3}; the nearest is at",
        ),
    ],
)
def test_a_star_that_does_not_exist_is_refused(named, tmp_path, command_name, change, message):
    done = command(command_name, named.config, "--set", change, "--set", f"output={tmp_path}/out")
    assert done.code == 2 and message in done.stderr

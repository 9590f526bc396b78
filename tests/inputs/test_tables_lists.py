"""Target lists and image lists."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from scenephot import InputError
from scenephot._config.models import Config
from scenephot._inputs.tables import images, targets
from scenephot._inputs.tables.images import ImageEntry, list_images
from scenephot._inputs.tables.targets import read_targets
from scenephot._inputs.target import Target


def config(folder=None, **keys):
    return Config.model_validate({"images": "a", "targets": "b"} | keys, context={"folder": folder})


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "night [1]").mkdir()
    for name in ("b.fits", "a.fits.fz", "a.w.fits", "b.w.fits", "._a.fits", "orphan.weight.fits"):
        (folder / name).touch()
    return folder


def targets_in(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_targets(config(folder, targets="t.csv"))


def test_a_bad_target_is_set_aside_and_the_others_are_read(folder):
    found, rejected = targets_in(
        folder,
        "Name,RA,Dec,MJD_start,mjd_end,host,redshift,notes\n"
        "007,01:00:00,-00:30:00,2015-09-20,2457400.5,,0.1,x\n,1,2,,,None,-999,\n"
        "always,1,2,,,,,\nswapped,1,200,57000,,,,\nbackwards,1,2,57400,57000,,,\nvague,1,2,01/02/2015,,,,\n",
    )
    assert found == [
        Target("007", 15, -0.5, 57285, 57400, redshift=0.1),
        Target("target2", 1, 2, host="none"),
        Target("always", 1, 2),
    ]
    assert list(rejected) == ["swapped", "backwards", "vague"]
    assert "t.csv, line 5: dec:" in rejected["swapped"] and "before mjd_start" in rejected["backwards"]


@pytest.mark.parametrize("foot", ["Total,4,6", "TOTAL,,", "Grand Total,4,6\n,,\nAverage:,2,3", "Sum,4"])
def test_a_spreadsheets_foot_is_no_target(folder, foot):
    assert targets_in(folder, f"name,ra,dec\nmean,1,2\nb,3,4\n{foot}\n") == (
        [Target("mean", 1, 2), Target("b", 3, 4)],
        {},
    )


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#NAME?", "#N/A", '"#VALUE!"', "#WERT!"])
def test_a_failed_formula_does_not_make_its_row_a_comment(folder, error):
    found, _ = targets_in(folder, f"ratio,name,ra,dec\n{error},a,1,2\n#NOTE, a comment\n1,b,3,4\n")
    assert found == [Target("a", 1, 2), Target("b", 3, 4)]
    found, rejected = targets_in(folder, f"ra,dec,name\n{error},2,a\n3,4,b\n")
    assert found == [Target("b", 3, 4)] and "t.csv, line 2" in rejected["a"]


def test_faults_of_a_whole_target_list(folder, monkeypatch):
    with pytest.raises(InputError, match="'mjd_strat' looks like 'mjd_start'"):
        targets_in(folder, "ra,dec,mjd_strat,mjd_end\n1,2,57000,57100\n")
    with pytest.raises(InputError, match="more than one target is named 'sn'"):
        targets_in(folder, "name,ra,dec\nsn,1,2\nsn,3,4\n")
    with pytest.raises(InputError, match="empty"):
        read_targets(config(targets=[]))
    monkeypatch.setattr(targets, "MAX_TARGETS", 1)
    with pytest.raises(InputError, match="limit of 1"):
        targets_in(folder, "ra,dec\n1,2\n3,4\n")


def test_a_name_is_never_garbled_by_its_code_page(folder):
    def names(name, note):
        (folder / "t.csv").write_bytes(b"name,ra,dec,host,note\n%b,1,2,none,%b\n" % (name, note))
        return [target.name for target in read_targets(config(folder, targets="t.csv"))[0]]

    cyrillic = "звезда".encode("cp1251")
    assert names("créé".encode("cp1252"), cyrillic) == names("créé".encode(), b"\xe9") == ["créé"]
    with pytest.raises(InputError, match=r"line 2: the name .* save the file as UTF-8"):
        names(cyrillic, b"")


def test_windows_include_their_ends_and_may_be_open():
    times = np.array([1.0, 2.0, 3.0, 4.0])
    windows = {(2, 3): [0, 1, 1, 0], (None, 2): [1, 1, 0, 0], (3, None): [0, 0, 1, 1], (None, None): [1] * 4}
    for window, on in windows.items():
        assert Target("sn", 0, 0, *window).is_on(times).tolist() == on


def stems(names):
    rows = [{"name": name, "ra": 1, "dec": 2, "host": "none"} for name in names]
    return [target.file_stem for target in read_targets(config(targets=rows))[0]]


def test_safe_names_are_kept():
    assert stems(["a b", "a_b", "J12+34.5", "../x", "NUL"]) == ["a_b_2", "a_b", "J12+34.5", "__x", "_NUL"]


pieces = st.sampled_from(["a", "A", ".", "..", "/", "\\", "<", "_2", ".off", ".Nightly", "é" * 70, "x y"])


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(pieces, min_size=1, max_size=3).map("".join), min_size=1, max_size=12, unique=True))
def test_no_two_targets_share_a_file_and_none_leaves_the_folder(names):
    files = [f"{stem}{kind}.ecsv".lower() for stem in stems(names) for kind in ("", ".nightly", ".off")]
    assert len(set(files)) == 3 * len(names)
    assert not any(set(file) & set("/\\< ") or file[0] == "." or len(file.encode()) > 255 for file in files)


@pytest.mark.parametrize("source", ["*.fits*", ".", ["a*.fits*", "b.fits", "[b].fits"], "list.txt"])
def test_frames_are_listed_once_without_their_weights(folder, source):
    (folder / "list.txt").write_text("a.fits.fz\na.w.fits\n\nb.fits\n")
    assert list_images(config(folder, images=source, weights="{stem}.w.fits")) == [
        ImageEntry(folder / "a.fits.fz", weight=folder / "a.w.fits"),
        ImageEntry(folder / "b.fits", weight=folder / "b.w.fits"),
    ]


@pytest.mark.parametrize("name", ["list.csv", "list.ecsv", "list.fits"])
def test_an_image_table_is_relative_to_itself(folder, name):
    rows = {"File": ["b.fits", "gone.fits"], "hdu": ["2", "SCI"], "mjd": [57000.5, 2457001.5]}
    Table(rows | {"filter": ["R", "r"], "gain": [2, np.nan], "mask": ["b.w.fits", ""]}).write(folder / name)
    assert list_images(config(folder.parent, images=f"{folder.name}/{name}")) == [
        ImageEntry(folder / "b.fits", 2, 57000.5, "R", 2, mask=folder / "b.w.fits"),
        ImageEntry(folder / "gone.fits", "SCI", 57001, "r"),
    ]


def test_one_frame_is_not_taken_for_a_table(folder):
    fits.writeto(folder / "frame.dat", np.zeros((4, 4)))
    assert list_images(config(folder, images="frame.dat")) == [ImageEntry(folder / "frame.dat")]
    assert list_images(config(folder, images="b.fits[3]")) == [ImageEntry(folder / "b.fits", hdu=3)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"images": "raw/*.fits"}, r"no file matches .*raw/\*\.fits"),
        ({"images": "list.tsv"}, r"images: no such file as .*list\.tsv"),
        ({"images": []}, "empty"),
        ({"images": "b.fits"}, "is not a frame: it is not a FITS file"),
        ({"images": ["b.fits"], "weights": "{stem}.wt.fits"}, r"weights: no such file as .*b\.wt\.fits"),
        ({"images": ["b.fits", {"path": "b.fits", "band": "r"}]}, "listed twice with different values"),
        ({"images": ["a.fits", "a.fits.fz"]}, "are one exposure"),
        ({"images": "list.csv"}, r"list\.csv, line 2: saturation: '65,000' is not a clear number"),
        ({"images": "*.fits*"}, "limit of 3 frames"),
    ],
)
def test_faulty_image_lists(folder, monkeypatch, keys, message):
    monkeypatch.setattr(images, "MAX_FRAMES", 3)
    (folder / "list.csv").write_text('path,saturation\nb.fits,"65,000"\n')
    with pytest.raises(InputError, match=message):
        list_images(config(folder, **keys))

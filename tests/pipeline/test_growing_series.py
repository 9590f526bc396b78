"""A series that gains a frame, and one that loses some on the way."""

import numpy as np

from fields import image, run
from scenephot._pipeline import links, photometer


def tables(result):
    return {path.relative_to(result.output): path.read_bytes() for path in result.output.rglob("*.ecsv")}


def test_a_new_frame_is_the_only_one_matched_and_gives_the_tables_of_a_fresh_run(
    field, tmp_path, monkeypatch
):
    file = image(field, 11)
    tonight = file.rename(tmp_path / "tonight")
    run(field)
    tonight.rename(file)
    link, linked = links.link, []
    monkeypatch.setattr(links, "link", lambda base, other: linked.append(other.label) or link(base, other))
    result = run(field)
    assert linked == [str(file)]
    assert tables(result) == tables(run(field, output=tmp_path / "fresh"))


def test_frames_that_cannot_be_cut_cost_only_themselves_and_only_once(field, monkeypatch):
    cut = photometer._cut
    with monkeypatch.context() as patch:
        patch.setattr(
            photometer, "_cut", lambda *job: "the disk failed" if job[2][0] in (3, 11) else cut(*job)
        )
        frames = run(field).frames
    assert list(np.flatnonzero(~frames["used"])) == [3, 11]
    assert all("the disk failed" in reason for reason in frames["reason"][~frames["used"]])
    assert run(field).frames["used"].all()

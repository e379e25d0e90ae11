"""Several files as one recording, through each command."""

import csv
import json
import os
from pathlib import Path

import pytest
from clips import base_clip, write_frames, write_video

import bgsub as library
from bgsub.batch import run as batch
from bgsub.batch.execute import run_job

CLIP, MASKS = base_clip(18)
FILES = ["night/1.mkv", "night/10.mkv", "night/2.mkv"]
QUICK = ("--preset", "paper", "--mu", "0.01")


@pytest.fixture(autouse=True)
def night(bgsub):
    write_frames(Path("night/groundtruth"), MASKS, "gt{}.png")
    for name, start in zip(FILES, (0, 12, 6), strict=True):
        write_video(Path(name), CLIP[start : start + 6], "ffv1", "gray")


def test_files_run_as_one_and_again_from_their_result(bgsub):
    flags = *QUICK, "--write", "masks", "--truth", "night/groundtruth"
    result = json.loads(bgsub("run", *FILES, *flags, "--json")[1])
    assert (result["input"]["frames"], result["score"]["f_measure"]) == (18, 1)
    again = json.loads(bgsub("run", "--config", "out/1+2/result.json", "--out", "b", "--json")[1])
    assert again["score"] == json.loads(bgsub("evaluate", "out/1+2", "--json")[1])
    assert again["score"] == result["score"]


def test_a_list_in_a_config_starts_from_its_folder(bgsub):
    Path("night/c.toml").write_text('video = ["2.mkv", "1.mkv"]\n[zone]\ngate = [0, 0, 30, 40]')
    code, out, errors = bgsub("sweep", "--config", "night/c.toml", *QUICK, "--json")
    assert (code, "leaves out" in errors, "zone" in errors) == (0, True, True)
    assert json.loads(out)["trials"][0]["settings"]["video"][1] == str(
        Path("night/1.mkv").resolve()
    )
    assert not {"--zone", "--before", "--after"} & set(bgsub("sweep", "--help")[1].split())


@pytest.mark.parametrize("video", [FILES, Path("night"), None], ids=["list", "folder", "glob"])
def test_the_library_takes_them(video):
    with library.separate(video or Path("night").glob("*.mkv"), preset="paper", mu=0.01) as frames:
        assert [frame.mask.tolist() for frame in frames] == MASKS.tolist()


def test_a_missing_file_is_named(bgsub):
    code, _, errors = bgsub("run", FILES[0], "night/20.mkv")
    assert (code, "'night/20.mkv' does not exist" in errors) == (1, True)


def test_results_beside_the_input_are_neither_read_nor_replaced_if_given(bgsub):
    flags = *QUICK, "--write", "videos", "--out", "night", "--overwrite", "--json"
    for _ in range(2):
        assert json.loads(bgsub("run", "night", *flags)[1])["input"]["frames"] == 18
    before = Path("night/mask.mp4").read_bytes()
    code, _, errors = bgsub("run", FILES[0], "night/mask.mp4", *flags)
    assert (code, "mask.mp4 is an input" in errors) == (1, True)
    assert Path("night/mask.mp4").read_bytes() == before


def test_a_batch_runs_a_recording_again_when_one_of_its_files_changes(bgsub, monkeypatch):
    monkeypatch.setattr(batch, "run_locally", lambda jobs, _: (run_job(job, 1) for job in jobs))
    Path("c.toml").write_text(
        'videos = ["night", ["night/1*.mkv"]]\npreset = "paper"\nmu = 0.01\nwrite = ["events"]\n'
        'zone = ["a=0,0,9,9", "b=9,9,40,30"]'
    )

    def rows():
        assert bgsub("batch", "c.toml", "--out", "b")[0] == 0
        with Path("b/summary.csv").open(encoding="utf-8") as file:
            return [(row["job"], row["status"], row["frame_count"]) for row in csv.DictReader(file)]

    assert rows() == [("c_night", "done", "18"), ("c_night-1", "done", "12")]
    os.utime("night/2.mkv", (0, 0))
    assert [row[1] for row in rows()] == ["done", "kept"]
    os.utime("night/10.mkv", (0, 0))
    assert [row[1] for row in rows()] == ["done", "done"]

import numpy as np
import pytest
from clips import base_clip, read_clip, write_frames

from bgsub.datasets.open import open_clip
from bgsub.errors import InputError
from bgsub.scoring.truth import open_truth

CLIP, _ = base_clip(204, width=8, height=8)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BGSUB_DATA", raising=False)


def test_name_in_any_case_takes_the_published_frames(tmp_path):
    folder = write_frames(tmp_path / "data" / "Hall", CLIP, "airport{}.bmp", 1999)
    assert read_clip("hALL")[1:] == (list(range(2001, 2201)), [])
    assert read_clip("Hall", frames=(None, 2001)).numbers == [1999, 2000, 2001]
    assert len(read_clip(str(folder)).numbers) == 204


def test_other_frames_serve_with_a_warning(tmp_path, monkeypatch):
    write_frames(tmp_path / "clips" / "hall", CLIP[:5], "airport{}.bmp", 2100)
    monkeypatch.setenv("BGSUB_DATA", "clips")
    assert "2100–2104 are used" in read_clip("Hall").warnings[0]


@pytest.mark.parametrize(
    ("video", "message"),
    [
        ("Hall", "bgsub data fetch Hall"),
        ("fountain", "bgsub data import"),
        ("Bootstarp", "did you mean Bootstrap"),
        ("stret", "did you mean street"),
        ("data/street/in1.mp4", "does not exist"),
        ("data/stret", "did you mean street"),
        ("data/empty", "it is empty"),
        ("data/street/in000001.png", "one picture"),
        ("", "does not exist"),
    ],
)
def test_what_is_absent_gets_a_remedy(tmp_path, video, message):
    write_frames(tmp_path / "data" / "street", CLIP[:3])
    (tmp_path / "data" / "empty").mkdir()
    with pytest.raises(InputError, match=message):
        open_clip(video)


def test_demo_truth_is_exact():
    with open_clip("demo") as source:
        truth = open_truth(source, None)
        masks = np.stack([truth.labels(number).foreground for number in source.numbers[::3]])
    frames = read_clip("demo").frames[::3].astype(int)
    street = np.median(frames, axis=0)
    change = np.abs(frames - street).max(axis=-1)
    assert change[~masks].max() < 16
    assert (change[masks] >= 16).mean() > 0.98
    assert 0.2 < masks.mean(axis=0).max() < 0.5  # One walker waits.

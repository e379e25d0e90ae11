import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import as_bytes, empty_scene, masks_of, with_square
from streams import rows_of, visits

import bgsub
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.classifier.points import POINT_DEVIATIONS
from bgsub.auto.frames import RepeatDetector, WorkingFrame
from bgsub.media.source import Frame
from bgsub.separation.working_size import WorkingSize
from bgsub.settings.plan import WorkingSizePlan


def test_quiet_frames_are_not_classified_and_a_visit_keeps_its_exact_frames(monkeypatch):
    clip, truth = with_square(empty_scene(150), [None] * 70 + list(range(10, 30)) + [None] * 60)
    classified, mask = [], Classifier.mask
    monkeypatch.setattr(Classifier, "mask", lambda *both: classified.append(1) or mask(*both))
    found = masks_of(as_bytes(clip))
    assert np.array_equal(found.any((1, 2)), truth.any((1, 2)))
    assert 20 < len(classified) < 50


@pytest.mark.parametrize("start", [40, 41, 42])
def test_events_alone_read_fewer_frames_and_keep_theirs(tmp_path, monkeypatch, start):
    clip, reads, read = visits(start, frames=180), [], WorkingSize.read
    monkeypatch.setattr(
        WorkingSize, "read", lambda *args: reads.append(args[1].number) or read(*args)
    )
    bgsub.run(clip, write="events", out=tmp_path / "run")
    (row,) = rows_of(tmp_path / "run")
    assert (int(row["first_frame"]), int(row["last_frame"])) == (start, start + 24)
    assert len(reads) < 76 + 100  # the samples, and little over half of the frames


def test_drawing_on_a_mask_spoils_no_later_one():
    for frame in bgsub.separate(as_bytes(empty_scene(12, 48, 64))):
        assert not frame.mask.any()
        frame.mask[:] = True


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.floats(0, 40))
def test_a_repeat_is_a_frame_without_a_candidate_or_a_point(seed, is_grey, use_colour, step):
    random = np.random.default_rng(seed)
    first = random.integers(60, 200, (16, 24, 3), np.uint8)
    second = first.copy()
    y, x, height, width = random.integers((0, 0, 1, 1), (16, 24, 6, 6))
    second[y : y + height, x : x + width] += (step * random.random(3)).astype(np.uint8)
    size = WorkingSize(24, 16, WorkingSizePlan(scale=1, roi=None, min_area=0))
    old, new = (
        WorkingFrame(Frame(0, 0, (image[..., 0] if is_grey else image).copy), size, use_colour)
        for image in (first, second)
    )
    noise, detector = (
        Noise(1 + random.random((4, 16, 24), np.float32), 50.0),
        RepeatDetector(Classifier()),
    )
    assert not detector.is_repeat(old, noise)
    squares, patches = Classifier().candidates(new.planes, old.planes, noise)
    assert detector.is_repeat(new, noise) == (not patches and squares.max() < POINT_DEVIATIONS**2)

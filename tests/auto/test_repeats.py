import numpy as np
from scenes import as_bytes, empty_scene, masks_of, with_square

from bgsub.auto.judge.judge import Judge


def test_quiet_frames_are_not_judged_and_a_visit_keeps_its_exact_frames(monkeypatch):
    clip, truth = with_square(empty_scene(150), [None] * 70 + list(range(10, 30)) + [None] * 60)
    judged, mask = [], Judge.mask
    monkeypatch.setattr(Judge, "mask", lambda *given: judged.append(1) or mask(*given))
    found = masks_of(as_bytes(clip))
    assert np.array_equal(found.any((1, 2)), truth.any((1, 2)))
    assert 20 < len(judged) < 50

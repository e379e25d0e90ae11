"""Frames that worker processes segment are the very same as those of one thread."""

import os
import time

import numpy as np
import pytest
from scenes import as_bytes, crossing, empty_scene, f_measure, with_square

import bgsub
from bgsub.auto import parallel
from bgsub.runtime.processes import WorkerProcess

pytestmark = pytest.mark.skipif(os.name != "posix", reason="only POSIX has worker processes")

CLIP, TRUTH = with_square(empty_scene(80, 96, 128), [None] * 20 + [*crossing(60, 128, 16)], side=16)


def shaken(clip):
    shifts = np.random.default_rng(3).integers(-2, 3, (len(clip), 2))
    return np.stack([np.roll(*pair, axis=(0, 1)) for pair in zip(clip, shifts, strict=True)])


def with_gaps(clip):
    deep = (clip / 255).astype(np.float32)
    deep[::3, 60:70, 40:60] = np.nan
    return deep


def layers(frames):
    names = "mask", "background", "solver_mask", "mask_with_shadows"
    return np.stack([np.dstack([getattr(frame, name) for name in names]) for frame in frames])


@pytest.fixture
def taken(monkeypatch):
    """Use a worker for any clip, wait for it to load, and list it for each call that it takes."""
    calls, offer = [], WorkerProcess.offer

    def patient(process, call):
        deadline = time.monotonic() + 60
        while not (future := offer(process, call)) and not calls and time.monotonic() < deadline:
            time.sleep(0.01)
        calls.extend([process] if future else [])
        return future

    monkeypatch.setattr(parallel, "LEAST_PIXELS", 0)
    monkeypatch.setattr(WorkerProcess, "offer", patient)
    return calls


@pytest.mark.parametrize(
    ("clip", "settings"),
    [
        (as_bytes(CLIP), {"window": 40, "colour": False}),
        (as_bytes(shaken(CLIP)), {"scale": 0.5}),
        (with_gaps(CLIP), {"scale": 0.5}),
    ],
    ids=["cross-faded", "shaken and shrunk", "deep with gaps"],
)
def test_every_layer_is_the_same_as_on_one_thread(taken, clip, settings):
    with bgsub.separate(clip, threads=1, **settings) as alone:
        expected = layers(alone)
    assert not taken
    with bgsub.separate(clip, threads=2, **settings) as shared:
        np.testing.assert_array_equal(layers(shared), expected)
    assert len(taken) >= 4


def test_the_keyframes_that_a_worker_learns_are_the_same_too(taken):
    scene = empty_scene(50, 96, 600)
    pan = np.stack([frame[:, 9 * at : 9 * at + 128] for at, frame in enumerate(scene)])
    clip = as_bytes(with_square(2 * pan - 110, crossing(50, 128, 16), side=16)[0])
    with bgsub.separate(clip, threads=1) as alone:
        expected = layers(alone)
    with bgsub.separate(clip, threads=2) as shared:
        np.testing.assert_array_equal(layers(shared), expected)
        assert shared.settings["camera"] == "moving"
    assert 3 <= len(taken) <= 10


def test_a_run_outlives_its_worker_and_a_pass_may_be_abandoned(taken):
    with bgsub.separate(as_bytes(CLIP), threads=2) as separation:
        next(iter(separation))
        masks = []
        for frame in separation:
            masks.append(frame.mask)
            if len(masks) == 24:
                taken[0]._process.kill()
        assert f_measure(np.stack(masks), TRUTH) > 0.95
        np.testing.assert_array_equal(masks, [frame.mask for frame in separation])


def test_a_sweep_shares_one_worker_and_ends_it(taken, bgsub):
    np.save("clip.npy", as_bytes(CLIP))
    assert bgsub("sweep", "clip.npy", "--sensitivity", "1,2", "--threads", "2")[0] == 0
    (process,) = set(taken)
    assert process._process.poll() is not None

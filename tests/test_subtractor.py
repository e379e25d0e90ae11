"""`Subtractor` where a MOG2 object stood."""

import cv2
import numpy as np
import pytest
from scenes import as_bytes, crossing, empty_scene, f_measure, live_masks, with_square

import bgsub

CLIP, TRUTH = with_square(empty_scene(40), [None] * 10 + list(crossing(30)))
CLIP = as_bytes(CLIP)
FORMS = {
    "BGR": lambda clip: clip,
    "grey": lambda clip: clip[..., 1],
    "one channel": lambda clip: clip[..., 1:2],
    "BGRA": lambda clip: clip[..., [0, 1, 2, 2]],
    "floats to 255": lambda clip: clip.astype(np.float32),
    "floats to 1": lambda clip: clip / 255,
    "thermal": lambda clip: clip[..., 1].astype(np.uint16) + 20_000,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_masks_and_background_come_in_the_frames_own_form(form):
    model, frames = bgsub.Subtractor(), form(CLIP)
    assert model.getBackgroundImage() is None
    masks = np.stack([model.apply(frame) for frame in frames])
    assert masks.dtype == np.uint8 and set(np.unique(masks)) == {0, 255}
    assert f_measure(masks > 0, TRUTH) > 0.95

    background, empty = model.getBackgroundImage(), np.squeeze(frames[0])
    empty = empty[..., :3] if empty.ndim == 3 else empty
    assert (background.shape, background.dtype) == (empty.shape, empty.dtype)
    assert np.abs(background.astype(float) - empty).mean() < 0.03 * np.ptp(empty)


def test_the_second_frame_already_has_its_mask():
    assert f_measure(live_masks(CLIP[[0, 20]]), TRUTH[[0, 20]]) > 0.95


def test_masks_depend_neither_on_threads_nor_on_later_frames_nor_on_a_reused_array():
    model, buffer = bgsub.Subtractor(threads=1), np.empty_like(CLIP[0])
    masks = []
    for frame in CLIP[:30]:
        buffer[:] = frame
        masks.append(model.apply(buffer) > 0)
        buffer[:] = 0
    assert np.array_equal(masks, live_masks(CLIP, threads=2)[:30])


def test_a_large_frame_gets_a_mask_of_its_own_size():
    clip = [cv2.resize(frame, (1281, 721), interpolation=cv2.INTER_NEAREST) for frame in CLIP[8:12]]
    truth = cv2.resize(TRUTH[11].view(np.uint8), (1281, 721), interpolation=cv2.INTER_NEAREST)
    assert f_measure(live_masks(clip)[-1], truth > 0) > 0.95


def test_the_learning_rate_freezes_hastens_or_restarts():
    clip, truth = with_square(empty_scene(70), [None] * 10 + [20] * 60)
    clip = as_bytes(clip)

    def last_mask(rate, **settings):
        model = bgsub.Subtractor(**settings)
        for frame in clip[:10]:
            model.apply(frame)
        return [model.apply(frame, None, rate) for frame in clip[10:]][-1] > 0

    assert f_measure(last_mask(0, window=16), truth[-1]) > 0.9
    assert not last_mask(-1, window=16).any()
    assert not last_mask(0.05).any()
    assert not bgsub.Subtractor().apply(clip[-1], learningRate=0).any()

    model = bgsub.Subtractor()
    model.apply(clip[0])
    assert not model.apply(clip[-1], learningRate=1).any()
    assert not model.apply(clip[-2]).any()


def test_the_usual_arguments_and_setters_of_mog2():
    model = bgsub.Subtractor(history=200, varThreshold=32, detectShadows=False)
    assert (model.getHistory(), model.getVarThreshold()) == (200, 32)
    faint, out = CLIP[1].copy(), np.empty(CLIP.shape[1:3], np.uint8)
    faint[20:30, 20:30] = faint[20:30, 20:30].mean((0, 1)) + 30
    model.apply(CLIP[0])
    model.setVarThreshold(160)
    assert model.apply(faint, out, 0) is out and not out.any()
    model.setVarThreshold(16)
    assert model.apply(faint, out, 0)[20:30, 20:30].mean() > 200


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (None, "may have ended"),
        ([[1, 2]], "a list"),
        (np.zeros((4, 4, 5), np.uint8), "5 channels"),
        (np.zeros((0, 0), np.uint8), "0 × 0"),
        (CLIP[0, :40], r"64 × 40.*64 × 48"),
        (CLIP[0, ..., 0], r"grey.*3 channels"),
        (CLIP[0] / 255, r"float64.*uint8"),
    ],
)
def test_an_unfit_frame_is_refused_and_spoils_nothing(frame, words):
    model, masks = bgsub.Subtractor(), []
    for good in CLIP[8:14]:
        masks.append(model.apply(good) > 0)
        with pytest.raises(bgsub.InputError, match=words):
            model.apply(frame)
    assert np.array_equal(masks, live_masks(CLIP[8:14]))


@pytest.mark.parametrize(
    "settings",
    [{"preset": "paper"}, {"camera": "moving"}, {"frames": "1:9"}, {"out": "x"}, {"windw": 9}],
    ids=str,
)
def test_a_setting_with_no_meaning_live_is_refused_by_name(settings):
    with pytest.raises(bgsub.SettingsError, match=next(iter(settings))):
        bgsub.Subtractor(**settings)

"""Cameras that pan, zoom or are held in the hand."""

import cv2
import numpy as np
import pytest
from PIL import Image
from scenes import as_bytes, empty_scene, f_measure, live_masks, masks_of, with_square

import bgsub
from bgsub.auto.camera.exclusions import Flow
from bgsub.auto.providers import interval

WIDTH, HEIGHT = 160, 120


def world(seed=1):
    return np.float32(2 * empty_scene(1, 300, 900, noise=0, seed=seed)[0] - 110)


def filmed(xs, roll=0.0, zoom=1.0, jitter=0.0, logo=False, distortion=0.0, ground=None):
    """Film a walker. Return the frames, the true masks, and the frames without the walker."""
    ground, count = world() if ground is None else ground, len(xs)
    random = np.random.default_rng(3)
    y, x = np.mgrid[:HEIGHT, :WIDTH] - np.array([HEIGHT - 1, WIDTH - 1])[:, None, None] / 2
    rays = (x + 1j * y) / (1 - distortion * (x * x + y * y) / 100**2)
    turns = np.geomspace(1, 1 / zoom, count) * np.exp(
        1j * np.radians(roll) * np.sin(np.arange(count) / 9)
    )
    centres = np.add(xs, 150j) + random.normal(0, jitter, (count, 2)) @ (1, 1j)
    places = (
        np.complex64(centre + turn * rays) for centre, turn in zip(centres, turns, strict=True)
    )
    views = np.stack(
        [cv2.remap(ground, at.real.copy(), at.imag.copy(), cv2.INTER_LINEAR) for at in places]
    )
    views = views + random.normal(0, 2, views.shape)
    lefts = (70 - 25 * np.sin(np.arange(count) / count * 2 * np.pi)).astype(int)
    if np.ptp(xs) < 50:  # the walker, and not the camera, has to cover the ground
        lefts = np.linspace(0, WIDTH - 16, count).astype(int)
    clip, truth = with_square(views, lefts, side=16, top=60)
    for frames in (clip, views) if logo else ():
        frames[:, 6:20, 112:152] = (20, 40, 160)
        frames[:, 10:16, 116:148:4] = 250
        frames[:, -3:] = 0
    return as_bytes(clip), truth, views


PAN = 150 + 5.0 * np.arange(60)
MOVES = {
    "pan": {"xs": PAN},
    "fast pan": {"xs": 150 + 14.0 * np.arange(40)},
    "roll": {"xs": PAN, "roll": 6},
    "zoom in": {"xs": np.full(60, 300), "zoom": 2},
    "zoom out": {"xs": np.full(60, 300), "zoom": 0.55},
    "jitter": {"xs": PAN, "jitter": 2},
    "logo": {"xs": PAN, "logo": True},
    "wide lens": {"xs": PAN, "distortion": 0.12},
    "all at once": {"xs": PAN, "roll": 3, "zoom": 1.3, "jitter": 1.5, "logo": True},
}


@pytest.mark.parametrize("move", MOVES)
def test_masks_and_backgrounds_follow_the_camera(move):
    clip, truth, views = filmed(**MOVES[move])
    with bgsub.separate(clip) as separation:
        frames = list(separation)
        assert separation.settings["camera"] == "moving"
        assert not separation.warnings
    assert f_measure(np.stack([frame.mask for frame in frames]), truth) > 0.9
    errors = abs(255 * np.stack([frame.background for frame in frames]) - views)
    assert errors[truth].mean() < 12
    assert errors.mean() < 8


def test_a_camera_that_returns_finds_the_view_that_it_had():
    """Someone who arrives unseen, and then stands quite still, shows only against that view."""
    there = 150 + 8.0 * np.arange(45)
    xs = np.concatenate([np.full(20, 150), there, there[::-1], np.full(8, 150)])
    clip = as_bytes(filmed(xs)[2])
    clip[-8:, 40:60, 20:40] = (220, 200, 40)
    assert masks_of(clip)[-8:, 40:60, 20:40].mean() > 0.95


def test_a_pan_is_written_as_a_panorama(tmp_path):
    bgsub.run(filmed(PAN)[0], out=tmp_path / "run", write="report")
    panorama = np.array(Image.open(tmp_path / "run/panorama.png"), np.float32)
    assert panorama.shape[1] == pytest.approx(WIDTH + np.ptp(PAN), abs=35)
    assert (
        cv2.matchTemplate(world(), panorama[8:-8, 8:-8].copy(), cv2.TM_CCOEFF_NORMED).max() > 0.85
    )
    assert 'src="panorama.png"' in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_clean_cut_costs_no_frame_and_gives_no_warning():
    clip, truth, _ = filmed(PAN)
    clip[30:] = filmed(PAN, ground=world(seed=2))[0][30:]
    with bgsub.separate(clip) as separation:
        found = np.stack([frame.mask for frame in separation])
        assert not separation.warnings
    assert f_measure(found[28:33], truth[28:33]) > 0.9


@pytest.mark.parametrize("first", [0, 20])
def test_where_tracking_is_lost_the_frames_are_named_and_the_subject_is_kept(first):
    clip, truth, _ = filmed(PAN[:40])
    lost = slice(first, first + 4)
    clip[lost][~truth[lost]] = 110
    clip[lost] = [np.roll(frame, 25 * (at % 2), 0) for at, frame in enumerate(clip[lost])]
    truth[lost] = [np.roll(mask, 25 * (at % 2), 0) for at, mask in enumerate(truth[lost])]
    with bgsub.separate(clip) as separation:
        found = np.stack([frame.mask for frame in separation])
        (warning,) = separation.warnings
    assert f"frames {first + 1}–" in warning
    assert f_measure(found[lost], truth[lost]) > 0.8
    assert f_measure(found[first + 5 :], truth[first + 5 :]) > 0.9


def test_near_ground_that_slides_past_the_scene_is_no_subject():
    clip, truth, _ = filmed(PAN[:30])
    near = as_bytes(world(seed=3)[..., ::-1] / 2)
    for at, frame in enumerate(clip):
        frame[92:] = near[:28, 7 * at :][:, :WIDTH]
    assert f_measure(masks_of(clip), truth) > 0.85


def test_near_objects_that_slide_past_far_ones_are_named():
    ground = world()
    clip = np.stack(
        [
            np.vstack(
                [
                    ground[y : y + 24, at * speed :][:, :WIDTH]
                    for y, speed in zip(range(0, 120, 24), (2, 4, 6, 8, 10), strict=True)
                ]
            )
            for at in range(40)
        ]
    )
    with bgsub.separate(as_bytes(clip)) as separation:
        list(separation)
        (warning,) = separation.warnings
    assert "camera" in warning


def test_a_long_journey_is_taken_an_interval_at_a_time(monkeypatch):
    monkeypatch.setattr(interval, "_MOST_KEYFRAMES", 3)
    clip, truth, _ = filmed(150 + 7.0 * np.arange(80))
    one, other = masks_of(clip, threads=1), masks_of(clip, threads=3)
    assert f_measure(one, truth) > 0.9
    assert (one == other).all()


def beads():
    starts = np.random.default_rng(2).uniform(0, (WIDTH, HEIGHT), (40, 2))
    truth = np.zeros((40, HEIGHT, WIDTH), np.uint8)
    for at, mask in enumerate(truth):
        for x, y in (starts + at * np.array((1.0, 0.5))) % (WIDTH, HEIGHT):
            cv2.circle(mask, (int(x), int(y)), 3, 1, -1)
    return np.where(truth, 70, 190), truth > 0


def walker():
    clip, truth = np.full((40, HEIGHT, WIDTH), 200.0), np.zeros((40, HEIGHT, WIDTH), bool)
    for at in range(40):
        place = at, slice(10, 110), slice(3 * at, 3 * at + 42)
        clip[place], truth[place] = world()[:100, :42, 0] - 30, True
    return clip, truth


@pytest.mark.parametrize("camera", ["auto", "moving"])
@pytest.mark.parametrize("subject", [beads, walker])
def test_a_subject_on_plain_ground_is_not_taken_for_the_background(subject, camera):
    clip, truth = subject()
    clip = as_bytes(clip + np.random.default_rng(1).normal(0, 1.5, clip.shape))
    assert f_measure(masks_of(clip, camera=camera), truth) > 0.9


def test_a_nudge_is_undone():
    clip, truth, _ = filmed(np.where(np.arange(60) < 14, 300, 304))
    with bgsub.separate(clip) as separation:
        assert f_measure(np.stack([frame.mask for frame in separation]), truth) > 0.95
        assert separation.settings["camera"] == "fixed"


def test_a_turn_towards_a_darker_place_is_no_switch_of_light():
    ground = world() * np.linspace(1.3, 0.2, 900, dtype=np.float32)[:, None]
    separation = bgsub.separate(filmed(150 + 8.0 * np.arange(70), ground=ground)[0])
    assert len(list(separation)) == 70
    assert not separation.light_switches


def test_a_tour_of_preset_views_is_followed():
    views = filmed(100 + 170 * (np.arange(60) // 12))[2]
    clip, truth = with_square(views, 11 * np.arange(60) % 140, side=16, top=60)
    assert f_measure(masks_of(as_bytes(clip)), truth) > 0.85


def test_a_fixed_camera_is_followed_where_it_turns_in_a_later_window():
    xs = np.interp(np.arange(90), (65, 89), (150, 270))
    clip, truth = with_square(filmed(xs)[2], 5 * np.arange(90) % 140, side=16, top=60)
    with bgsub.separate(as_bytes(clip), window=40) as separation:
        found = np.stack([frame.mask for frame in separation])
        assert separation.settings["camera"] == "fixed"
    assert f_measure(found[66:], truth[66:]) > 0.85


@pytest.mark.parametrize("masks", [masks_of, live_masks])
def test_a_caller_who_fills_the_view_and_waits_is_no_other_view(masks):
    clip = empty_scene(70, HEIGHT, WIDTH)
    clip[45:67, :, 12:-12] = empty_scene(22, HEIGHT, WIDTH - 24, seed=4) * (0.3, 0.5, 1.4)
    assert masks(as_bytes(clip))[45:67, :, 12:-12].mean() > 0.95


def test_a_bird_is_found_among_drifting_clouds():
    noise = cv2.GaussianBlur(np.random.default_rng(5).normal(size=(HEIGHT, 300)), (0, 0), 4)
    sky = np.float32((150, 180, 220) + (noise / noise.std())[..., None].clip(-2, 2) * (30, 20, 5))
    shifts = (np.float32([[1, 0, -0.3 * at], [0, 1, 0]]) for at in range(70))
    clip = np.stack([cv2.warpAffine(sky, shift, (WIDTH, HEIGHT)) for shift in shifts])
    clip[:, 90:, :70] = 60
    clip, truth = with_square(clip, 7 * np.arange(70) % 150, colour=(40, 40, 45), side=6)
    assert f_measure(masks_of(as_bytes(clip)), truth) > 0.85


def test_a_flow_is_a_subjects_if_few_cells_on_the_edge_share_it():
    flow = np.full((60, 100), 2 + 1j, np.complex64)
    flow[:, :30] = -3  # Near scenery, which reaches the edge.
    flow[20:40, 50:70] = 2 - 2j
    flow[4, 40] = 2 - 2j  # One cell on the edge is too few to make that scenery.
    np.testing.assert_array_equal(Flow.of(flow).own > 1, flow == 2 - 2j)

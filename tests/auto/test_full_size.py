"""Backgrounds and masks at the source's size and depth, against planted answers."""

import pickle

import cv2
import numpy as np
import pytest
from clips import read_clip, write_video
from hypothesis import given
from hypothesis import strategies as st

import bgsub
from bgsub.auto.background.learner import from_one_frame
from bgsub.auto.background.model import Alignment
from bgsub.auto.camera.geometry import Homography, Lens
from bgsub.auto.camera.warp import Canvas, Warp
from bgsub.auto.detail import with_detail
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.providers.adaptation import absorb
from bgsub.auto.providers.sampling import sliding
from bgsub.media.source import Frame
from bgsub.media.video.conversion import VideoPixels
from bgsub.runtime.workers import Workers
from bgsub.separation.working_size import WorkingSize
from bgsub.settings.plan import WorkingSizePlan

HEIGHT, WIDTH, SMALL = 240, 420, {"scale": 1 / 3}


def ground(height=HEIGHT, width=WIDTH, finest=0.8):
    """Texture at three scales. The finest is lost at the working size."""
    random, total = np.random.default_rng(0), np.zeros((height, width, 3), np.float32)
    for sigma, strength in (finest, 14), (3, 10), (15, 14):
        layer = cv2.GaussianBlur(random.normal(size=(height, width)), (0, 0), sigma)
        total += strength * (layer / layer.std())[..., None]
    return (total + np.float32([110, 120, 100])).clip(10, 245)


def star(x, y=HEIGHT / 2, radius=60, waist=0.45):
    """The alpha of a soft-edged star with seven points."""
    angles = np.arange(14) * np.pi / 7 + x / 100
    reach = radius * np.where(np.arange(14) % 2, waist, 1)
    corners = 4 * np.column_stack([x + reach * np.cos(angles), y + reach * np.sin(angles)])
    large = cv2.fillPoly(np.zeros((4 * HEIGHT, 4 * WIDTH), np.float32), [corners.astype(int)], 1)
    alpha = cv2.resize(large, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(alpha, (0, 0), 1)


def filmed(grounds, alphas, colour=(220, 60, 50)):
    clean = grounds + alphas[..., None] * (np.float32(colour) - grounds)
    noisy = clean + 2 * np.random.default_rng(1).standard_normal(clean.shape, np.float32)
    return noisy.round().clip(0, 255).astype(np.uint8)


def psnr(picture, truth):
    return 10 * np.log10(255**2 / np.mean((np.float32(picture) - truth) ** 2))


def f_measure(masks, truth):
    return bgsub.evaluate(np.array(masks), truth)["f_measure"]


GROUND = ground()
ALPHAS = np.stack([star(x) for x in np.linspace(-60, WIDTH + 60, 24)])
CLIP = filmed(GROUND, ALPHAS)


@pytest.mark.parametrize("window", ["auto", 16])
def test_the_background_is_sharp_and_the_outlines_are_exact(window):
    with bgsub.separate(CLIP, window=window, **SMALL) as separation:
        frames, background = list(separation), 255 * separation.background
    assert psnr(background, GROUND) > 48
    assert np.mean(abs(background - background.round()) > 0.1) > 0.5  # not rounded to 8 bits
    assert min(psnr(255 * frame.background, GROUND) for frame in frames) > 45
    assert f_measure([frame.mask for frame in frames], ALPHAS > 0.5) > 0.98


@pytest.mark.parametrize("write", ["none", "events", "videos"])
def test_the_written_background_is_sharp_whatever_else_is_written(tmp_path, write):
    video = write_video(tmp_path / "clip.mkv", CLIP, "ffv1", "bgr0")
    bgsub.run(video, write=write, out=tmp_path / "run", **SMALL)
    assert psnr(cv2.imread(str(tmp_path / "run/background.png"))[..., ::-1], GROUND) > 46
    if write == "videos":
        assert psnr(read_clip(tmp_path / "run/background.mp4").frames[12], GROUND) > 32


def test_the_detail_follows_the_light():
    gains = np.linspace(0.6, 1.3, len(ALPHAS), dtype=np.float32)[:, None, None, None]
    for frame, gain in zip(
        bgsub.separate(filmed(gains * GROUND, ALPHAS), **SMALL), gains, strict=True
    ):
        assert psnr(255 * frame.background, (gain * GROUND).clip(0, 255)) > 42


def test_the_detail_follows_shake():
    wide = ground(HEIGHT + 20, WIDTH + 20, finest=1.2)
    corners = np.random.default_rng(2).integers(0, 20, (len(ALPHAS), 2))
    views = np.stack([wide[y : y + HEIGHT, x : x + WIDTH] for y, x in corners])
    inner = np.s_[20:-20, 20:-20]
    for frame, view in zip(bgsub.separate(filmed(views, ALPHAS), scale=0.5), views, strict=True):
        assert psnr(255 * frame.background[inner], view[inner]) > 36


def test_a_panorama_has_the_sources_scale_and_its_detail(tmp_path):
    wide = ground(HEIGHT, 2 * WIDTH, finest=1.2)
    views = np.stack([wide[:, x : x + WIDTH] for x in range(0, WIDTH + 1, 14)])
    bgsub.run(filmed(views, np.zeros(views.shape[:3])), scale=0.5, write="none", out=tmp_path)
    panorama = cv2.imread(str(tmp_path / "panorama.png"), cv2.IMREAD_GRAYSCALE)
    # The ends, which under three frames saw, are left out.
    assert panorama.shape == (pytest.approx(HEIGHT, abs=4), pytest.approx(2 * WIDTH - 56, abs=30))
    found, true = (
        cv2.Laplacian(np.float32(each[20:-20, 20:-20]), -1).var()
        for each in (panorama, wide[..., 1])
    )
    assert 0.8 < found / true < 1.5


def test_a_plate_gives_the_detail_behind_someone_who_never_leaves(tmp_path):
    still = np.stack([star(200, waist=0.9)] * 12)
    cv2.imwrite(
        str(tmp_path / "plate.png"), np.roll(0.9 * GROUND, 4, 1)[..., ::-1].astype(np.uint8)
    )
    background = bgsub.separate(
        filmed(GROUND, still), plate=tmp_path / "plate.png", scale=0.5
    ).background
    assert psnr(255 * background[still[0] > 0.5], GROUND[still[0] > 0.5]) > 35


def test_thin_dark_parts_are_kept_and_a_shadow_is_not():
    places = np.linspace(-80, WIDTH + 80, 24)
    alphas = np.stack([star(x, 90, 85, waist=0.2) for x in places])
    shadows = np.stack([star(x + 20, 190, 45, waist=0.9) for x in places])
    clip = filmed(GROUND * (1 - 0.35 * shadows[..., None]), alphas, colour=(55, 60, 50))
    masks = np.array([frame.mask for frame in bgsub.separate(clip, **SMALL)])
    assert masks[alphas > 0.5].mean() > 0.9
    assert masks[(shadows > 0.5) & (alphas < 0.1)].mean() < 0.05


def test_live_backgrounds_and_masks_are_full_size_though_the_caller_reuses_its_array():
    subtractor, buffer, masks = bgsub.Subtractor(**SMALL), np.empty_like(CLIP[0]), []
    empty = filmed(GROUND, np.zeros_like(ALPHAS[:14]))[::-1]
    for frame in *empty, *CLIP[:16]:
        buffer[:] = frame[..., ::-1]
        masks.append(subtractor.apply(buffer))
    assert psnr(subtractor.getBackgroundImage()[..., ::-1], GROUND) > 44
    assert f_measure(masks[14:], ALPHAS[:16] > 0.5) > 0.97


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_deep_stack_keeps_its_counts_and_a_faint_spots_light(scale):
    y, x = np.mgrid[:160, :240]
    ramp = 2000 + 200 * x + 20 * y
    spots = np.stack(
        [200 * np.exp(-((x - 20 - 5 * t) ** 2 + (y - 80) ** 2) / 18) for t in range(40)]
    )
    stack = (ramp + spots + np.random.default_rng(0).normal(0, 6, spots.shape)).round()
    with bgsub.separate(stack.astype(np.uint16), scale=scale) as separation:
        assert np.sqrt(np.mean((65535 * separation.background - ramp) ** 2)) < 1.3
        for frame, spot in zip(separation, spots, strict=True):
            light = 65535 * (frame.image - frame.background)[spot > 1].sum()
            assert light == pytest.approx(spot[spot > 1].sum(), rel=0.07)


def test_a_model_is_plain_data_that_segments_alike_after_pickling():
    from bgsub.auto.segment import segment

    shaken = np.stack([np.roll(frame, at % 5, 1) for at, frame in enumerate(CLIP)])
    for clip in CLIP, shaken:
        result = list(bgsub.separate(clip, scale=0.5))[12]
        twin = pickle.loads(pickle.dumps((result.models, result.classifier)))
        assert result.mask.any() and np.array_equal(
            segment(result.working, result.previous(), *twin).mask, result.mask
        )


@given(st.floats(-5, 5), st.floats(-0.05, 0.05), st.floats(0, 0.2), st.integers(0, 60))
def test_a_large_or_cropped_warp_maps_points_as_the_small_one_does(shift, turn, distortion, top):
    motion = Homography(np.array([[1, -turn, shift], [turn, 1, 2], [0, 0, 1]]))
    warp = Warp(motion, (70, 100), (60, 90), Lens(distortion))
    small = warp.to_frame(np.indices((70, 100), np.float32)[1])
    columns = (np.indices((210, 300), np.float32)[1] - 1) / 3  # in the small view's pixels
    large = warp.enlarged((3, 3)).image_to_frame(columns)
    np.testing.assert_allclose(large[1::3, 1::3][10:-10, 15:-15], small[10:-10, 15:-15], atol=0.1)
    part = np.s_[top:170, 30:200]
    cropped = warp.enlarged((3, 3)).cropped(*part).image_to_frame(columns)
    np.testing.assert_allclose(cropped, large[part], atol=0.05)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=8), st.integers(0, 10))
def test_a_sliding_group_holds_its_own_items_and_no_others(starts, length):
    groups = [range(start, start + length + 1) for start in sorted(starts)]
    stream = ((at, -at) for at in sorted(set().union(*groups)))
    for group, held in zip(groups, sliding(stream, groups), strict=True):
        assert held == {at: -at for at in group}


@given(st.integers(0, 10**6), st.sampled_from([1 / 2, 1 / 3, 1 / 4, 0.37]))
def test_enlarging_a_masks_box_is_enlarging_the_whole(seed, scale):
    size = WorkingSize(96, 72, WorkingSizePlan(scale=scale, roi=None, min_area=0))
    random, mask = np.random.default_rng(seed), np.zeros((size.height, size.width), bool)
    y, x = random.integers(mask.shape)
    mask[y : y + 7, x : x + 9] = True
    mask &= random.random(mask.shape) < 0.7
    whole = cv2.resize(mask * np.uint8(255), (96, 72), interpolation=cv2.INTER_LINEAR) > 127
    np.testing.assert_array_equal(size.enlarge_mask(mask), whole)


def test_outlines_on_a_decoders_planes_are_those_on_its_pictures(tmp_path, monkeypatch):
    def masks():
        with bgsub.separate(path, **SMALL) as separation:
            return np.stack([frame.mask for frame in separation])

    write_video(path := tmp_path / "star.mp4", CLIP)
    found, yuv = [], VideoPixels.yuv
    monkeypatch.setattr(VideoPixels, "yuv", lambda pixels: found.append(yuv(pixels)) or found[-1])
    on_planes = masks()
    assert found and all(found)
    monkeypatch.setattr(VideoPixels, "yuv", lambda _: None)
    assert f_measure(on_planes, masks()) > 0.998


@pytest.mark.parametrize("scale", [1 / 3, 0.37])
def test_the_ground_behind_a_live_ghost_is_sharp_at_once(scale):
    alphas = np.stack([star(100, radius=40)] * 30 + [np.zeros_like(ALPHAS[0])] * 40)
    model, behind = bgsub.Subtractor(scale=scale), alphas[0] > 0
    for at, frame in enumerate(filmed(GROUND, alphas)):
        if not model.apply(frame).any() and at > 30:
            break
    assert 31 < at < 69
    assert psnr(model.getBackgroundImage()[behind], GROUND[behind]) > 38


def test_absorbed_detail_lies_in_place_though_the_camera_has_moved():
    size = WorkingSize(WIDTH, HEIGHT, WorkingSizePlan(scale=1 / 3, roi=None, min_area=0))
    before, after = filmed(GROUND, np.stack([star(100, radius=40), 0 * ALPHAS[0]]))
    first, moved = (
        WorkingFrame(Frame(0, 0, image.view), size, True)
        for image in (before, np.roll(after, 6, 1))
    )
    model = with_detail(from_one_frame(first.planes, lighting=True), [first], Workers(1))
    canvas, region = Canvas.around([], first.planes.shape), np.zeros(first.planes.shape[1:], bool)
    region[22:58, 17:53] = True
    shifted = model._replace(alignment=Alignment(canvas, motion=Homography.shift(2, 0)))
    plate = absorb(shifted, moved, region).clean_plate(size, colour=True)
    assert psnr(255 * plate[80:160, 60:140], GROUND[80:160, 60:140]) > 38

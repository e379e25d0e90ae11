"""--blur under the default preset."""

import cv2
import numpy as np
import pytest
from PIL import Image
from scenes import as_bytes, crossing, empty_scene, f_measure, masks_of, with_square
from scipy.ndimage import gaussian_filter

import bgsub
from bgsub.auto.deblur import sharpened_source
from bgsub.datasets.open import open_clip

SCENE = empty_scene(1, noise=0)[0]
CLIP, TRUTH = with_square(np.repeat(SCENE[None], 20, 0), crossing(20))


def filmed(clip, sigma, noise=0.5):
    soft = gaussian_filter(clip, sigma, axes=(1, 2), mode="mirror")
    return as_bytes(soft + np.random.default_rng(0).normal(0, noise, clip.shape))


def sharpened(clip, sigma):
    with open_clip(clip) as source:
        return np.stack([frame.pixels() for frame in sharpened_source(source, sigma).frames()])


def error(found, sharp):
    return np.sqrt(np.mean((found - sharp) ** 2))


def test_background_foreground_and_outline_all_get_sharper():
    def errors(**settings):
        with bgsub.separate(filmed(CLIP, 1.5), **settings) as separation:
            frames = list(separation)
        return np.array(
            [
                error(255 * separation.background, SCENE),
                error(255 * np.stack([frame.foreground for frame in frames]), CLIP - SCENE),
                1 - f_measure(np.stack([frame.mask for frame in frames]), TRUTH),
            ]
        )

    assert (errors(blur=1.5) < 0.85 * errors()).all()


def test_sigma_is_in_the_sources_pixels_at_any_scale():
    large = np.stack([cv2.resize(frame, None, fx=2, fy=2) for frame in CLIP])
    sharp = bgsub.separate(as_bytes(large), scale=0.5).background
    found = (bgsub.separate(filmed(large, 2), scale=0.5, blur=s).background for s in (1, 2, 4))
    too_little, right, too_much = (error(background, sharp) for background in found)
    assert right < min(too_little, too_much) / 2


def test_a_simulated_blur_is_like_a_filmed_one():
    simulated = bgsub.separate(as_bytes(CLIP), blur=2, simulate_blur=True).background
    real = bgsub.separate(filmed(CLIP, 2, noise=0), blur=2).background
    assert error(simulated, real) < error(simulated, SCENE / 255) / 2


def test_a_plate_is_sharpened_as_the_frames_are(tmp_path):
    clip, truth = with_square(np.repeat(SCENE[None], 20, 0), [20, 21] * 10, side=16, top=16)
    Image.fromarray(filmed(SCENE[None], 1)[0]).save(tmp_path / "plate.png")
    with bgsub.separate(filmed(clip, 1), blur=1, plate=tmp_path / "plate.png") as separation:
        hidden = truth.all(0)
        found, soft = 255 * separation.background[hidden], filmed(SCENE[None], 1)[0, hidden]
    assert error(found, SCENE[hidden]) < 0.8 * error(soft, SCENE[hidden])


@pytest.mark.parametrize("noise", [0, 2, 8])
def test_noise_is_not_raised_past_what_sharpening_gains(noise):
    seen = filmed(CLIP, 1.5, noise)
    assert error(sharpened(seen, 1.5), CLIP) < error(seen, CLIP)


def test_blank_frames_at_the_start_do_not_set_the_strength():
    seen = filmed(CLIP, 1)
    late = np.concatenate([np.zeros((120, *seen.shape[1:]), np.uint8), seen])
    assert error(sharpened(late, 1)[120:], CLIP) < 0.7 * error(seen, CLIP)
    assert not masks_of(late[:10], blur=1).any()


def test_gaps_stay_gaps_and_do_not_ring():
    whole = filmed(CLIP, 1)[..., 0] / np.float32(255)
    holed = whole.copy()
    holed[:, 2:10, 20:30] = np.nan
    found = sharpened(holed, 1)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(holed))
    assert np.nanmax(abs(found - sharpened(whole, 1))) < 0.1

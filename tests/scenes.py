"""Generated scenes for the default preset, and ways to score its masks."""

import cv2
import numpy as np

import bgsub


def masks_of(clip, **settings):
    with bgsub.separate(clip, **settings) as separation:
        return np.stack([frame.mask for frame in separation])


def live_masks(clip, **settings):
    model = bgsub.Subtractor(**settings)
    return np.stack([model.apply(frame) > 0 for frame in clip])


def f_measure(found, truth):
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def worst_frame(found, truth):
    return min(map(f_measure, found, truth))


def as_bytes(clip):
    return np.rint(clip).clip(0, 255).astype(np.uint8)


def empty_scene(frames=60, height=48, width=64, noise=2.0, seed=1):
    """A colour scene with texture at two scales."""
    random = np.random.default_rng(seed)
    layers = [cv2.GaussianBlur(random.normal(size=(height, width, 3)), (0, 0), s) for s in (1, 4)]
    scene = 110 + 40 * layers[0][..., :1] + 150 * layers[1]
    return scene + random.normal(0, noise, (frames, height, width, 3))


def with_square(clip, lefts, colour=(220, 200, 40), side=8, top=20):
    """Paint a square at each frame's left edge; None leaves the frame alone."""
    clip, truth = clip.copy(), np.zeros(clip.shape[:3], bool)
    for mask, left in zip(truth, lefts, strict=True):
        if left is not None:
            mask[top : top + side, left : left + side] = True
    noise = np.random.default_rng(2).normal(0, 2, (truth.sum(), 3))
    clip[truth] = np.array(colour) + noise
    return clip, truth


def crossing(frames=60, width=64, side=8):
    return np.linspace(0, width - side, frames).astype(int)

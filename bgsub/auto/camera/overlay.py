"""Captions, logos and borders: what stays put in the picture while the scene slides by."""

from collections.abc import Sequence

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.motion import Motion
from bgsub.auto.planes import blurred, quantile

_LEAST_PAIRS = 4
_STEADY = 0.85
"""The share of the pairs in which an overlay must be in its place."""
_FAINTEST = 2.0
"""Levels."""


def overlay_of(pairs: Sequence[tuple[Array, Array, Motion]]) -> Mask | None:
    """Find it from pairs of lumas, each with the clear motion from the first to the second."""
    if len(pairs) < _LEAST_PAIRS:
        return None
    first, second = (np.stack([pair[side] for pair in pairs]) for side in (0, 1))
    # What the scene alone would have shown in the first picture, where the second saw it.
    scene = np.stack([motion.pull(luma, luma.shape) for _, luma, motion in pairs])
    seen = np.stack([motion.footprint(luma.shape, luma.shape, None) for _, luma, motion in pairs])

    solid = quantile(abs(first - second), _STEADY) < 2 * _FAINTEST
    solid &= _mostly(abs(first - scene) > 5 * _FAINTEST, seen)
    # A watermark lets the scene through, and only its outlines keep their sign.
    detail, expected = (
        np.stack([luma - blurred(luma, 2) for luma in lumas]) for lumas in (first, scene)
    )
    pattern = quantile(detail, 0.5)
    sign = np.sign(pattern)
    drawn = (abs(pattern) > _FAINTEST) & (np.mean(detail * sign > abs(pattern) / 4, 0) > _STEADY)
    drawn &= _mostly((detail - expected) * sign > abs(pattern) / 2, seen)

    found = cv2.morphologyEx(
        (solid | drawn).view(np.uint8), cv2.MORPH_CLOSE, np.ones((7, 7), np.uint8)
    )
    count, labels, boxes, centres = cv2.connectedComponentsWithStats(found)
    groups: Array = labels
    opaque = np.bincount(groups[solid], minlength=count) > 0.4 * boxes[:, 4]
    # Something opaque that is held in the middle of the picture is what the camera follows.
    followed = (
        opaque & (abs(centres / found.shape[::-1] - 0.5) < 0.25).all(1) & (boxes[:, :2] > 0).all(1)
    )
    kept = (boxes[:, 4] >= 8) & ~followed & (np.arange(count) > 0)
    return (
        cv2.dilate(kept[groups].view(np.uint8), np.ones((5, 5), np.uint8)) > 0
        if kept.any()
        else None
    )


def _mostly(holds: Mask, seen: Mask) -> Mask:
    return (holds & seen).sum(0) >= 0.5 * seen.sum(0)

"""Whether a camera stands still, shakes or travels, judged from samples of its footage."""

from collections.abc import Sequence
from enum import Enum, auto

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.camera.landmarks import Landmarks, Match
from bgsub.auto.planes import blurred, grid_shape, quantile, resized
from bgsub.runtime.workers import Workers

_SURE = 0.45
"""Water, too, drifts as one for a moment, but less of it."""
_CLEAR_SHIFT = 0.75
"""Pixels."""
_SAME_VIEW = 0.65
"""The overlap that every sample of a merely shaking camera keeps."""


class Camera(Enum):
    BLANK = auto()
    """The ground is so plain that all that can be followed is a subject."""
    STANDS = auto()
    SHAKES = auto()
    """Or was nudged: one view still serves every frame."""
    TRAVELS = auto()


def camera_of(pairs: Sequence[Sequence[Array]], workers: Workers) -> Camera:
    """Judge by the luma of some frames from all over a clip, each with one from soon after."""
    lumas = [pair[0] for pair in pairs]
    if _ground_is_plain(lumas):
        return Camera.BLANK
    home, shape = Landmarks(most_typical(lumas)), lumas[0].shape

    def follow(pair: Sequence[Array]) -> tuple[bool, bool]:
        """Whether the camera has moved from home, and whether it has left it."""
        here = Landmarks(pair[0])
        match = home.search(here)
        if match and is_sound(match):
            return has_moved(match, shape), match.motion.overlap(shape) < _SAME_VIEW
        if match and match.support - match.still > 0.15 and match.spread > 0.5:  # blurred
            return False, False
        # A view that is lost may be covered, or cut to. A camera that has left is seen to move on.
        match = here.search(Landmarks(pair[1]))
        return (bool(match and has_moved(match, shape) and match.support > _SURE),) * 2

    moved, left = map(sum, zip(*workers.map(follow, pairs), strict=True))
    if moved < 2:
        return Camera.STANDS
    return Camera.TRAVELS if left >= 2 else Camera.SHAKES


def most_typical(lumas: Sequence[Array]) -> Array:
    """The picture that is nearest to the median of all."""
    shape = grid_shape(lumas[0].shape, 80 * 60)
    small = np.stack([resized(luma, shape) for luma in lumas])
    return lumas[int(abs(small - quantile(small, 0.5)).sum((1, 2)).argmin())]


def is_sound(match: Match) -> bool:
    """Whether enough landmarks agree, and widely enough, to be the scene and not a subject."""
    return match.support > 0.35 and match.spread > 0.15


def has_moved(match: Match, shape: Sequence[int]) -> bool:
    """A part of the view that stays put shows that the camera did, unless it is a mere caption."""
    return (
        is_sound(match)
        and match.still < 0.2 * match.support
        and match.motion.distance(shape) > _CLEAR_SHIFT
    )


def _ground_is_plain(lumas: Sequence[Array]) -> bool:
    """Whether nearly every place is often blank."""
    details = []
    for luma in lumas:
        small = resized(luma, grid_shape(luma.shape, 160 * 120))
        smooth = blurred(small, 1)
        grain = float(np.median(abs(small - smooth)[::3, ::3]))
        steps = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        details.append(steps / (1.5 + 1.5 * min(grain, 3)))
    return bool(np.mean(quantile(np.stack(details), 0.3) < 1) > 0.85)

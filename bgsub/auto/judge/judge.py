"""From a frame and the background expected in it, to a belief in foreground at each pixel."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.judge.evidence import parting_costs, weigh
from bgsub.auto.judge.smoothing import smooth
from bgsub.auto.planes import Planes, resized, spatial_size

THRESHOLD = 4.0
"""Deviations. Noise in three planes has a mean length of 1.6, and this is 2.5 times that."""
GREY_THRESHOLD = 2.4
"""Noise in one plane has a mean length of 0.8, and this is 3 times that."""
NOISE_FLOOR = 2.5
"""Levels of luma. Compression can leave a still area with no noise at all."""
CHROMA_FLOOR = 2.0
GAIN_ERROR = 0.02
"""Of the brightness: how far off the fitted light may be anywhere."""
SHADE = 0.08
"""Of the brightness: the spread of shadows and glints. Twice this where the texture shows."""
SMOOTHNESS = 5.0
"""What a pixel's length of outline costs at 320 × 240, where the frame shows no edge."""
EDGE = 8.0
"""Levels. A step of this size halves the cost of running an outline through it."""
BRIGHT = 180.0
"""Levels. Where a scene's highlights are dimmer than this, all its contrasts are lower too."""

_DIMMEST = 0.4
_GREY_CHROMA = 0.25
"""Levels. A frame with less chroma than this, on average, is grey whatever its format."""


class Expected(NamedTuple):
    """The background under one frame's light."""

    planes: Planes
    alike: Array
    """In coarse blocks, from 0 to 1: how clearly the frame shows the background's texture."""
    brightness: float
    """The mean luma."""


@dataclass(frozen=True)
class Judge:
    """The mask stage.

    The least contrast that it finds falls in step with `sensitivity` in a clean picture. In a
    noisy one it falls as the square root, or the noise would soon fill the mask.
    """

    sensitivity: float = 1.0
    shadows: bool = True
    cleanup: bool = True
    highlights: float = BRIGHT

    def floored(self, variance: Array) -> Array:
        """Raise the measured variance of luma and of chroma to what `belief` takes."""
        floors = self._dimness * np.array([NOISE_FLOOR, CHROMA_FLOOR], np.float32)
        return np.maximum(variance, floors[:, None, None] ** 2 / self.sensitivity)

    def belief(self, frame: Planes, expected: Expected, variance: Array) -> Array:
        """Positive for foreground."""
        ease = self.sensitivity**-0.5
        threshold = ease * (GREY_THRESHOLD if _is_grey(frame) else THRESHOLD)
        # A faint object looks much like shade, so that allowance is the first to go.
        spread = self.shadows * SHADE / max(self.sensitivity, 1) ** 2
        shade = resized(spread * (1 + expected.alike), frame.shape)
        evidence = weigh(frame, expected.planes, variance, threshold, ease * GAIN_ERROR, shade)
        if not self.cleanup:
            return evidence
        smoothness = SMOOTHNESS * spatial_size(frame.shape) ** 0.5 * min(ease, 1)
        costs = parting_costs(frame, expected.planes, variance, smoothness, self._dimness * EDGE)
        return smooth(evidence, *costs)

    @property
    def _dimness(self) -> float:
        return min(max(self.highlights / BRIGHT, _DIMMEST), 1.0)


def _is_grey(frame: Planes) -> bool:
    chroma = frame[1:, ::8].reshape(-1, frame.shape[2])
    return bool(cv2.norm(chroma, cv2.NORM_L1) < _GREY_CHROMA * chroma.size)

"""From a frame and the background expected in it, to a belief in foreground at each pixel."""

from dataclasses import dataclass

import cv2

from bgsub.arrays import Array
from bgsub.masks.evidence import parting_costs, weigh
from bgsub.masks.planes import Planes, spatial_size
from bgsub.masks.smoothing import smooth

THRESHOLD = 4.0
"""Deviations. Noise in three planes has a mean length of 1.6, and this is 2.5 times that."""
GREY_THRESHOLD = 2.4
"""Noise in one plane has a mean length of 0.8, and this is 3 times that."""
SMOOTHNESS = 5.0
"""What a pixel's length of outline costs at 320 × 240, where the frame shows no edge."""

_GREY_CHROMA = 0.25
"""Levels. A frame with less chroma than this, on average, is grey whatever its format."""


@dataclass(frozen=True)
class Judge:
    """The mask stage's settings."""

    sensitivity: float = 1.0
    shadows: bool = True
    cleanup: bool = True

    def belief(self, frame: Planes, expected: Planes, variance: Array) -> Array:
        """Positive for foreground."""
        chroma = frame[1:, ::8].reshape(-1, frame.shape[2])
        grey = cv2.norm(chroma, cv2.NORM_L1) < _GREY_CHROMA * chroma.size
        threshold = (GREY_THRESHOLD if grey else THRESHOLD) / self.sensitivity
        evidence = weigh(frame, expected, variance, threshold, self.shadows)
        if not self.cleanup:
            return evidence
        smoothness = SMOOTHNESS * spatial_size(frame.shape) ** 0.5 / max(self.sensitivity, 1)
        return smooth(evidence, *parting_costs(frame, expected, variance, smoothness))

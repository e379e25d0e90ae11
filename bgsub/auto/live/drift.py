"""Light that no sample has shown yet, such as a sun that comes out.

It is told from an object by its pace: it creeps up on a place, and an object arrives.
"""

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.planes import Planes, resized

PACE = 1.0
"""Levels a frame."""
_CELL = 4
_MARGIN = np.ones((3, 3), np.uint8)


class Drift:
    """How far each coarse place has crept from the scene."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = max(1, shape[0] // _CELL), max(1, shape[1] // _CELL)
        self._crept = np.zeros((3, *self._shape), np.float32)
        self._reach: Array = np.zeros(self._shape, np.float32)

    def allow(self, frames: float, found: Mask) -> None:
        """Let the next look follow the light for this many frames' time, but not under objects."""
        covered = cv2.dilate(self._coarse(found.view(np.uint8) * np.uint8(255)), _MARGIN)
        self._reach = (covered == 0) * np.float32(PACE * frames)

    def follow(self, frame: Planes, expected: Planes) -> None:
        """Add to the expected background as much of the drift as this frame bears out."""
        residual = np.stack(
            [self._coarse(a) - self._coarse(b) for a, b in zip(frame, expected, strict=True)]
        )
        self._crept += np.clip(residual - self._crept, -self._reach, self._reach)
        self._reach = np.zeros_like(self._reach)
        # So a shadow that had crept in leaves no bright patch when it goes.
        borne_out = np.clip(residual, np.minimum(self._crept, 0), np.maximum(self._crept, 0))
        expected += resized(borne_out, expected.shape)

    def _coarse(self, plane: Array) -> Array:
        height, width = self._shape
        # Linear steps of two average as an area does, at any size and far sooner.
        return cv2.resize(cv2.resize(plane, (2 * width, 2 * height)), (width, height))

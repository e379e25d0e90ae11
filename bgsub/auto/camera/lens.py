"""A wide lens bends straight lines, and then no homography follows a turn to the frame's edge.

The division model (Fitzgibbon, 2001): a place at r half-diagonals from the centre belongs at
r / (1 − k·r²).
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.camera.motion import Motion

_BENDS = np.arange(-0.04, 0.33, 0.02)
_WORTH_IT = 0.8
"""A bend is believed if it leaves less than this share of the error."""


class Lens(NamedTuple):
    bend: float = 0.0
    """k."""

    def straightened(self, points: Array, shape: Sequence[int]) -> Array:
        """Move rows of x and y to where a pinhole would show them."""
        centre = (np.array([shape[-1], shape[-2]]) - 1) / 2
        squares = ((points - centre) ** 2).sum(1, keepdims=True) / (centre @ centre)
        return centre + (points - centre) / (1 - self.bend * squares)


PINHOLE = Lens()


def lens_of(tracks: Sequence[tuple[Array, Array]], shape: Sequence[int]) -> Lens:
    """Find the lens under which homographies best explain where some landmarks went."""

    def error(lens: Lens) -> float:
        total = 0.0
        for before, after in ([lens.straightened(side, shape) for side in pair] for pair in tracks):
            matrix, _ = cv2.findHomography(before, after)
            total += (
                np.inf
                if matrix is None
                else np.hypot(*(Motion(matrix).apply(before) - after).T).mean()
            )
        return total

    if len(tracks) < 2:
        return PINHOLE
    rough = min(map(Lens, _BENDS), key=error)
    best = min(
        (Lens(round(float(rough.bend + step), 3)) for step in np.arange(-2, 3) * 0.005), key=error
    )
    return best if error(best) < _WORTH_IT * error(PINHOLE) else PINHOLE

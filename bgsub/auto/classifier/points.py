"""Finds objects that shrinking the frame has reduced to a point, too small for the network.

Averaging lowers the noise with such an object's contrast, so it still stands out. As in the
detection of small infrared targets, a point must differ far more than a ring around it does.
"""

import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import larger
from bgsub.runtime.jit import inline, kernel

POINT_DEVIATIONS = 8.0
"""A point's least normalised residual. Tuned: less marks the artefacts of compression."""
_RING_PIXELS, _OVER_RING = 3, 3.0
"""The ring's radius, and the least ratio of the point's residual to any on that ring."""
_MOST_OVER_QUIET = 2.0
"""Where the noise is this many times that of the quietest times, a point may be a glint."""


@kernel
def mark_points(
    squares: Array, luma: Array, expected: Array, noise: Array, logit: float, logits: Array
) -> None:
    """Give `logit` to each point's pixels, down to half its height. `noise` is a `Noise.maps`."""
    reach = _RING_PIXELS
    for y in range(reach, len(squares) - reach):
        if not _may_hold_point(squares[y - reach], squares[y], squares[y + reach]):
            continue
        for x in range(reach, squares.shape[1] - reach):
            peak = squares[y, x]
            if peak < POINT_DEVIATIONS**2 or logits[y, x] >= logit:
                continue
            if max(noise[0, y, x], noise[1, y, x]) > _MOST_OVER_QUIET * noise[3, y, x]:
                continue
            if _is_alone(squares, y, x) and _is_new(luma, expected, y, x):
                for row in range(y - 1, y + 2):
                    for column in range(x - 1, x + 2):
                        if squares[row, column] > peak / 4:
                            logits[row, column] = logit


@inline
def _may_hold_point(above: Array, row: Array, below: Array) -> bool:
    """Try four pixels of the ring, for a whole row at once."""
    found, reach = False, np.uint64(_RING_PIXELS)
    for x in range(reach, np.uint64(len(row)) - reach):
        ring = larger(larger(above[x], below[x]), larger(row[x - reach], row[x + reach]))
        found |= row[x] >= larger(np.float32(_OVER_RING**2) * ring, np.float32(POINT_DEVIATIONS**2))
    return found


@kernel
def _is_alone(squares: Array, y: int, x: int) -> bool:
    reach, limit = _RING_PIXELS, squares[y, x] / _OVER_RING**2
    for step in range(-reach, reach + 1):
        for side in -reach, reach:
            if max(squares[y + side, x + step], squares[y + step, x + side]) > limit:
                return False
    return True


@kernel
def _is_new(luma: Array, expected: Array, y: int, x: int) -> bool:
    """Tell whether the residual is more than a shift of the background by a pixel could cause."""
    residual = luma[y, x] - expected[y, x]
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            if abs(expected[row, column] - expected[y, x]) > abs(residual):
                return False
    return True

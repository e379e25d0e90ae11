"""Dilating and eroding, for use within kernels.

OpenCV does it as quickly, but each call to it hands over the GIL, and a window needs seven.
"""

import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import ONE, Real, larger
from bgsub.runtime.jit import kernel

HIGHEST, LOWEST = ONE, -ONE

_PIXEL = np.int64(1)


@kernel
def extremes(
    sign: Real, plane: Array, width: int, reach: np.int64, spare: Array, out: Array
) -> None:
    """Find the `HIGHEST` or `LOWEST` in the square that reaches 1 to 4 pixels from each pixel.

    The planes are flat, and `out` may be `plane`. A literal `reach` would be compiled anew.
    """
    # Three taps side by side, and then three that lie apart, do the work of up to nine.
    for turn in range(2 if reach > 1 else 1):
        source, gap = (out, int(reach) - 1) if turn else (plane, 1)
        _of_three(sign, source, width, int(_PIXEL), gap, spare)  # across
        _of_three(sign, spare, len(plane), width, gap, out)  # down


@kernel
def _of_three(sign: Real, source: Array, line: int, unit: int, gap: int, target: Array) -> None:
    """Taps lie `gap` steps of `unit` apart, and stop short at the ends of each `line`."""
    # Unsigned indices spare the check for negative ones, which would stop the vectoriser.
    step = np.uint64(gap * unit)
    for i in range(step, np.uint64(max(len(source) - gap * unit, 0))):
        sides = larger(sign * source[i - step], sign * source[i + step])
        target[i] = sign * larger(sides, sign * source[i])
    places = line // unit
    for start in range(0, len(source), line):
        for edge in range(min(2 * gap, places)):
            place = places - 1 - (edge >> 1) if edge & 1 else edge >> 1
            own = np.uint64(start + unit * place)
            before = np.uint64(start + unit * max(place - gap, 0))
            after = np.uint64(start + unit * min(place + gap, places - 1))
            for i in range(np.uint64(unit)):
                sides = larger(sign * source[before + i], sign * source[after + i])
                target[own + i] = sign * larger(sides, sign * source[own + i])

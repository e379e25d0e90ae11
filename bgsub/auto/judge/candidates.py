"""The cheap, lenient test that says where the network need look at all, and how closely."""

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.judge.noise import Noise
from bgsub.auto.judge.window import Window
from bgsub.auto.planes import Planes
from bgsub.model.elementary import ZERO, Real, where
from bgsub.runtime.jit import kernel
from bgsub.separation.regions import regions_with

SEED, LENIENCE = 4.25, 2.6
"""Deviations, over a cell. An object has a cell past the first, and none short of the second."""
GAIN_ERROR = 0.01
"""Of the brightness: how far off the fitted light may be anywhere."""
VEILED, CLEAR = 28.5, 60.0
"""Levels of contrast. The more veiled the footage, the more even its light."""
CELL = 4
THICK = 7
"""Cells. At half the size, the network takes in more of something this thick, and of its shade."""

_THICK_SHARE = 0.2
_CALL = 160
"""Cells. A window costs about this much more than its area."""
_NEAR, _CORE = (np.ones((side, side), np.uint8) for side in (5, THICK))


def surprise(frame: Planes, expected: Planes, noise: Noise) -> Array:
    """Return the square of each pixel's residual, in deviations."""
    squares = np.empty(frame.shape[1:], np.float32)
    f, e, n = (planes.reshape(len(planes), -1) for planes in (frame, expected, noise.maps))
    slack = GAIN_ERROR * min(max(noise.contrast, VEILED), CLEAR) / CLEAR
    _weigh(f, e, n, np.float32(slack), squares.ravel())
    return squares


def cells_of(squares: Array) -> Array:
    """Average over each cell."""
    height, width = squares.shape
    if height % CELL or width % CELL:
        squares = cv2.copyMakeBorder(
            squares, 0, -height % CELL, 0, -width % CELL, cv2.BORDER_REPLICATE
        )
    return _halved(_halved(squares))  # several times quicker than in one step


def windows(squares: Array) -> list[Window]:
    """Cover the surprising cells, and a margin all round them, with a few rectangles."""
    cells = cells_of(squares)
    if not (seeds := cells > SEED**2).any():
        return []
    near = cv2.dilate(regions_with(cells > LENIENCE**2, seeds).view(np.uint8), _NEAR)
    outlines = cv2.findContours(near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    found = []
    boxes = map(cv2.boundingRect, outlines)
    for top, left, bottom, right in _merged([(y, x, y + h, x + w) for x, y, w, h in boxes]):
        step = 1 + _is_thick(seeds[top:bottom, left:right])
        edges = CELL * top, CELL * left, CELL * bottom, CELL * right
        found.append(Window(*edges, step).widened(*squares.shape))
    return found


def _is_thick(seeds: Mask) -> bool:
    """Whether a fair share of a window's seeds belong to something thick."""
    if (count := np.count_nonzero(seeds)) < _CORE.size:
        return False
    thick = cv2.morphologyEx(seeds.astype(np.uint8), cv2.MORPH_OPEN, _CORE, borderValue=0)
    return cv2.countNonZero(thick) > _THICK_SHARE * int(count)


def _halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _merged(boxes: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Join two boxes wherever one round both costs no more."""

    def cost(box: tuple[int, ...]) -> int:
        return _CALL + (box[2] - box[0]) * (box[3] - box[1])

    kept: list[tuple[int, ...]] = []
    while boxes:
        box = boxes.pop()
        for other in kept:
            both = (*map(min, box[:2], other[:2]), *map(max, box[2:], other[2:]))
            if cost(both) <= cost(box) + cost(other):
                kept.remove(other)
                boxes.append(both)
                break
        else:
            kept.append(box)
    return kept


@kernel
def _weigh(f: Array, e: Array, n: Array, slack: Real, squares: Array) -> None:
    for i in range(len(squares)):
        luma, red, blue = f[0, i] - e[0, i], f[1, i] - e[1, i], f[2, i] - e[2, i]
        deviation, give = where(luma > ZERO, n[0, i], n[1, i]), slack * e[0, i]
        variance, colour = deviation * deviation + give * give, n[2, i] * n[2, i] + give * give
        squares[i] = luma * luma / variance + (red * red + blue * blue) / (colour + colour)

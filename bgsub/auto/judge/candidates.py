"""The cheap, lenient test that says where the network need look at all."""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes
from bgsub.model.elementary import ZERO, Real, where
from bgsub.runtime.jit import kernel
from bgsub.separation.regions import regions_with

SEED, LENIENCE = 4.25, 2.6
"""Deviations, over a cell. An object has a cell past the first, and none short of the second."""
GAIN_ERROR = 0.01
"""Of the brightness: how far off the fitted light may be anywhere."""
TILE = 16
"""The network halves a picture four times, so its windows are cut in whole tiles."""

_CELL = 4
_CALL = 4
"""Tiles. A window costs about this much more than its area."""

Window = tuple[slice, slice]


def surprise(frame: Planes, expected: Planes, noise: Noise) -> Array:
    """Return the square of each pixel's residual, in deviations."""
    squares = np.empty(frame.shape[1:], np.float32)
    f, e, n = (planes.reshape(len(planes), -1) for planes in (frame, expected, noise.maps))
    _weigh(f, e, n, np.float32(GAIN_ERROR), squares.ravel())
    return squares


def windows(squares: Array) -> list[Window]:
    """Cover the surprising cells, and a tile all round them, with a few rectangles."""
    height, width = squares.shape
    whole = cv2.copyMakeBorder(squares, 0, -height % TILE, 0, -width % TILE, cv2.BORDER_REPLICATE)
    cells = cv2.resize(whole, None, fx=1 / _CELL, fy=1 / _CELL, interpolation=cv2.INTER_AREA)
    if not (seeds := cells > SEED**2).any():
        return []
    marked = regions_with(cells > LENIENCE**2, seeds).view(np.uint8)
    side = TILE // _CELL
    near = cv2.dilate(marked, np.ones((side + 1, side + 1), np.uint8))
    tiles = cv2.dilate(near, np.ones((side, side), np.uint8), anchor=(0, 0))[::side, ::side]
    boxes = cv2.connectedComponentsWithStats(tiles, connectivity=4)[2][1:, :4].tolist()
    merged = _merged([(y, x, y + tall, x + wide) for x, y, wide, tall in boxes])
    return [
        (slice(TILE * top, TILE * bottom), slice(TILE * left, TILE * right))
        for top, left, bottom, right in merged
    ]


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

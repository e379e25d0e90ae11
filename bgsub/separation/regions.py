"""Operations on a mask's connected regions.

They join runs of pixels, which costs far less than labelling every pixel.
"""

import math

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.runtime.jit import kernel

_ROW, _START, _STOP, _PARENT, _WEIGHT = range(5)


def drop_small_regions(mask: Mask, min_area: float) -> Mask:
    """Remove each connected region of fewer than `min_area` pixels."""
    return _flipped(mask, True, math.ceil(min_area))


def regions_with(mask: Mask, seeds: Mask) -> Mask:
    """Keep the connected regions that hold a seed."""
    return _flipped(mask, True, 1, np.require(seeds, bool, "CW"))


def fill_holes(mask: Mask, max_area: float) -> Mask:
    """Fill each hole of at most this many pixels."""
    return _flipped(mask, False, math.floor(max_area) + 1)


def _flipped(mask: Mask, value: bool, least: int, counted: Mask | None = None) -> Mask:
    pixels = mask.astype(bool, order="C")
    runs = np.empty((mask.size // 2 + len(mask), 5), np.int32)
    _flip(pixels, pixels if counted is None else counted, value, min(least, mask.size + 1), runs)
    return pixels


@kernel
def _flip(pixels: Mask, counted: Mask, value: bool, least: int, runs: Array) -> None:
    """Flip each region of a value, unless `counted` has that value at `least` of its pixels.

    Foreground is joined across corners. Background is not, and stays if it reaches the edge.
    """
    (height, width), reach, one = pixels.shape, int(value), np.uint64(1)
    count = above = 0
    for y in range(height):
        first, x, end = count, np.uint64(0), np.uint64(width)
        while True:
            while x < end and pixels[y, x] != value:
                x += one
            if x == end:
                break
            start, weight = np.int64(x), 0
            while x < end and pixels[y, x] == value:
                weight += counted[y, x] == value
                x += one
            stop = np.int64(x)
            if not value and (start == 0 or stop == width or y == 0 or y == height - 1):
                weight = least
            while above < first and runs[above, _STOP] + reach <= start:
                above += 1
            runs[count, _PARENT] = count
            for root in range(above, first):
                if runs[root, _START] >= stop + reach:
                    break
                # A region's newest run is its root, and each run on the way there is told so.
                while root != count:
                    parent, runs[root, _PARENT] = runs[root, _PARENT], count
                    if parent == root:
                        weight += runs[root, _WEIGHT]
                        break
                    root = parent
            runs[count, _ROW], runs[count, _START], runs[count, _STOP] = y, start, stop
            runs[count, _WEIGHT] = weight if weight < least else least
            count += 1
        above = first
    for run in range(count - 1, -1, -1):
        runs[run, _WEIGHT] = runs[runs[run, _PARENT], _WEIGHT]
        if runs[run, _WEIGHT] < least:
            for column in range(runs[run, _START], runs[run, _STOP]):
                pixels[runs[run, _ROW], column] = not value

"""A mask as runs of pixels along its rows. Joining those costs far less than labelling pixels."""

from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.runtime.jit import inline, kernel

ROW, START, STOP, REGION = range(4)
"""The columns of a table of runs."""

_USUAL_RUNS = 16
"""To a row. Few masks need a second try, with room for all that there could be."""
_ALL_SET = np.uint64(0x0101_0101_0101_0101)


class Runs(NamedTuple):
    table: Array
    """One line for each run, in reading order."""
    regions: int


def runs_of(mask: Mask, value: bool = True) -> Runs:
    """Find the runs of a value, and number the regions that they make.

    Foreground is joined across corners, and background is not.
    """
    height, width = mask.shape
    pixels = np.require(mask, bool, ["C", "W"]).ravel()
    words = pixels[: pixels.size // 8 * 8].view(np.uint64)
    for room in _USUAL_RUNS, width // 2 + 1:
        table = np.empty((room * height, 4), np.int32)
        count, regions = _label(pixels, words, width, value, table)
        if count >= 0:
            break
    return Runs(table[:count], regions)


@kernel
def _label(pixels: Mask, words: Array, width: int, value: bool, table: Array) -> tuple[int, int]:
    """`words` are the same pixels, eight at a time. Returns -1 runs if the table is too short."""
    count = above = 0
    reach = 1 if value else 0
    for y in range(len(pixels) // width):
        at, end, row_begins = y * width, (y + 1) * width, count
        while at < end:
            start, own = at, pixels[at]
            word = _ALL_SET if own else np.uint64(0)
            while at < end and pixels[at] == own:
                at += 1
                if not at & 7:
                    at = 8 * _past(words, word, at >> 3, end >> 3)
            if own != value:
                continue
            if count == len(table):
                return -1, 0
            left, right = start - y * width, at - y * width
            table[count, ROW], table[count, START], table[count, STOP] = y, left, right
            table[count, REGION] = count
            while above < row_begins and table[above, STOP] + reach <= left:
                above += 1
            for root in range(above, row_begins):
                if table[root, START] >= right + reach:
                    break
                # A region's newest run is its root, and each run on the way there is told so.
                while root != count:
                    table[root, REGION], root = count, table[root, REGION]
            count += 1
        above = row_begins

    regions = 0
    for run in range(count - 1, -1, -1):
        if table[run, REGION] == run:
            table[run, REGION], regions = regions, regions + 1
        else:
            table[run, REGION] = table[table[run, REGION], REGION]
    return count, regions


@inline
def _past(words: Array, word: np.uint64, start: int, stop: int) -> int:
    """Find the first of the words that is not this one."""
    at, end = np.uint64(start), np.uint64(stop)  # Unsigned indices need no check for a sign.
    while at < end and words[at] == word:
        at += np.uint64(1)
    return int(np.int64(at))

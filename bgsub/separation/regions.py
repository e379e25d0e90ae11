"""A mask's connected regions, and the morphology that cleans a mask.

Regions are labelled by union-find on runs of pixels, which costs far less than labelling each
pixel.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask, Part
from bgsub.runtime.jit import inline, kernel

ROW, START, STOP, REGION = range(4)
"""The columns of a table of runs."""

_USUAL_RUNS = 16
"""Runs to a row for which room is made at first. A busier mask is labelled again with more."""
_ALL_SET = np.uint64(0x0101_0101_0101_0101)
_LEAP = np.uint64(8)
"""Words that are compared at once, as one vector."""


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


def drop_small_regions(mask: Mask, min_area: float) -> Mask:
    """Remove each connected region of fewer than `min_area` pixels."""
    return _flipped(mask, True, math.ceil(min_area))


def regions_with(mask: Mask, seeds: Mask) -> Mask:
    """Keep the connected regions that hold a seed."""
    return _flipped(mask, True, 1, np.require(seeds, bool, ["C", "W"]))


def fill_holes(mask: Mask, max_area: float) -> Mask:
    """Fill each hole of at most this many pixels."""
    return _flipped(mask, False, math.floor(max_area) + 1)


def keep_to_regions_of(mask: Mask, other: Mask) -> None:
    """Remove each region, and fill each hole, that another mask has no part of, in place."""
    for value in True, False:
        _flipped(mask, value, 1, np.require(other, bool, ["C", "W"]), copy=False)


def box_around(mask: Mask, margin: int) -> Part:
    """Return the box that holds a mask and a margin. Its ends may lie past the picture's."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return np.s_[max(y - margin, 0) : y + height + margin, max(x - margin, 0) : x + width + margin]


def grown(mask: Mask, brush: Array) -> Mask:
    """Add all that a brush covers as it passes over the mask."""
    return cv2.dilate(mask.view(np.uint8), brush).view(bool)


def close_cracks(mask: Mask, brush: Array) -> Mask:
    """Fill the gaps that a brush does not fit into, but not those at the edge of the picture."""
    closed = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, brush, borderValue=0)
    return closed.view(bool) | mask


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
    while at + _LEAP <= end:
        differences = np.uint64(0)
        for step in range(_LEAP):
            differences |= words[at + step] ^ word
        if differences:
            break
        at += _LEAP
    while at < end and words[at] == word:
        at += np.uint64(1)
    return int(np.int64(at))


def _flipped(
    mask: Mask, value: bool, least: int, counted: Mask | None = None, copy: bool = True
) -> Mask:
    """Flip each region of a value, unless `counted` has that value at `least` of its pixels.

    Background also stays if it reaches the edge.
    """
    pixels = mask.astype(bool, order="C", copy=copy)
    runs, regions = runs_of(pixels, value)
    weights = np.zeros(regions, np.int64)
    _flip(pixels, pixels if counted is None else counted, value, least, runs, weights)
    return pixels


@kernel
def _flip(
    pixels: Mask, counted: Mask, value: bool, least: int, runs: Array, weights: Array
) -> None:
    height, width = pixels.shape
    for run in range(len(runs)):
        y, start, stop = runs[run, ROW], runs[run, START], runs[run, STOP]
        region = runs[run, REGION]
        if not value and (start == 0 or stop == width or y == 0 or y == height - 1):
            weights[region] = least
        for x in range(start, stop):
            if weights[region] >= least:
                break
            weights[region] += counted[y, x] == value
    for run in range(len(runs)):
        if weights[runs[run, REGION]] < least:
            for x in range(runs[run, START], runs[run, STOP]):
                pixels[runs[run, ROW], x] = not value

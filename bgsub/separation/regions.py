"""Operations on a mask's connected regions.

They join runs of pixels, which costs far less than labelling every pixel.
"""

import math

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.runtime.jit import kernel


def drop_small_regions(mask: Mask, min_area: float) -> Mask:
    """Remove each connected region of fewer than `min_area` pixels."""
    return _flipped(mask, True, math.ceil(min_area))


def regions_with(mask: Mask, seeds: Mask) -> Mask:
    """Keep the connected regions that hold a seed."""
    return _flipped(mask, True, 1, np.require(seeds, bool, ["C", "W"]))


def fill_holes(mask: Mask, max_area: float) -> Mask:
    """Fill each hole of at most this many pixels."""
    return _flipped(mask, False, math.floor(max_area) + 1)


def grown(mask: Mask, brush: Array) -> Mask:
    """Add all that a brush covers as it passes over the mask."""
    return cv2.dilate(mask.view(np.uint8), brush).view(bool)


def close_cracks(mask: Mask, brush: Array) -> Mask:
    """Fill the gaps that a brush does not fit into, but not those at the edge of the picture."""
    closed = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, brush, borderValue=0)
    return closed.view(bool) | mask


def _flipped(mask: Mask, value: bool, least: int, counted: Mask | None = None) -> Mask:
    """Flip each region of a value, unless `counted` has that value at `least` of its pixels.

    Foreground is joined across corners. Background is not, and stays if it reaches the edge.
    """
    pixels = mask.astype(bool, order="C")
    # With the other value before each row and after the last, starts and stops alternate.
    line = np.full(1 + mask.size + len(mask), not value)
    line[1:].reshape(len(mask), -1)[:, :-1] = pixels
    runs = np.flatnonzero(line[1:] != line[:-1]).reshape(-1, 2)
    parents, weights = np.empty((2, len(runs)), np.int64)
    _flip(pixels, pixels if counted is None else counted, value, least, runs, parents, weights)
    return pixels


@kernel
def _flip(
    pixels: Mask,
    counted: Mask,
    value: bool,
    least: int,
    runs: Array,
    parents: Array,
    weights: Array,
) -> None:
    height, width = pixels.shape
    row, reach, above = width + 1, 1 if value else 0, 0
    for run in range(len(runs)):
        y = runs[run, 0] // row
        start, stop = runs[run, 0] - y * row, runs[run, 1] - y * row
        parents[run], weight = run, 0
        if not value and (start == 0 or stop == width or y == 0 or y == height - 1):
            weight = least
        for x in range(start, stop):
            if weight >= least:
                break
            weight += counted[y, x] == value
        while runs[above, 1] + row + reach <= runs[run, 0]:
            above += 1
        for root in range(above, run):
            if runs[root, 0] + row >= runs[run, 1] + reach:
                break
            # A region's newest run is its root, and each run on the way there is told so.
            while parents[root] != root:
                parents[root], root = run, parents[root]
            if root != run:
                parents[root], weight = run, weight + weights[root]
        weights[run] = weight
    for run in range(len(runs) - 1, -1, -1):
        weights[run], y = weights[parents[run]], runs[run, 0] // row
        if weights[run] < least:
            for x in range(runs[run, 0] - y * row, runs[run, 1] - y * row):
                pixels[y, x] = not value

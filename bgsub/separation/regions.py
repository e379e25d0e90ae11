"""Operations on a mask's connected regions."""

import math

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.runtime.jit import kernel
from bgsub.separation.runs import REGION, ROW, START, STOP, runs_of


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

    Background also stays if it reaches the edge.
    """
    pixels = mask.astype(bool, order="C")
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

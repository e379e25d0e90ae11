"""Operations on a mask's connected regions.

They walk along outlines, which costs far less than labelling every pixel.
"""

import cv2
import numpy as np

from bgsub.arrays import Array, Mask


def drop_small_regions(mask: Mask, min_area: float) -> Mask:
    """Remove each connected region of fewer than `min_area` pixels."""
    pixels = mask.astype(np.uint8)
    for outline in _outlines(pixels, holes=False):
        # An outline passes no pixel more than four times, so a long one proves a large region.
        if len(outline) < 4 * min_area and _paint(pixels, outline, 2) < min_area:
            _paint(pixels, outline, 0)
    return pixels > 0


def regions_with(mask: Mask, seeds: Mask) -> Mask:
    """Keep the connected regions that hold a seed."""
    pixels = mask.astype(np.uint8)
    marked = (seeds & mask).view(np.uint8)
    for outline in cv2.findContours(marked, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y = int(outline.item(0)), int(outline.item(1))
        if pixels[y, x] == 1:
            cv2.floodFill(pixels, None, (x, y), 2, flags=8)
    return pixels == 2


def fill_holes(mask: Mask, max_area: float) -> Mask:
    """Fill each hole whose outline encloses at most this area."""
    pixels = mask.astype(np.uint8)
    for outline in _outlines(pixels, holes=True):
        if cv2.contourArea(outline) <= max_area:
            cv2.fillPoly(pixels, [outline], 1)
    return pixels.view(bool)


def _outlines(pixels: Array, holes: bool) -> list[Array]:
    outlines, links = cv2.findContours(pixels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    parents = links[0, :, 3].tolist() if outlines else []
    pairs = zip(outlines, parents, strict=True)
    return [line.reshape(-1, 2) for line, parent in pairs if (parent >= 0) == holes]


def _paint(pixels: Array, outline: Array, value: int) -> int:
    """Paint the region of this outline, and count its pixels."""
    x, y, width, height = cv2.boundingRect(outline)
    start = int(outline[0, 0] - x), int(outline[0, 1] - y)
    return cv2.floodFill(pixels[y : y + height, x : x + width], None, start, value, flags=8)[0]

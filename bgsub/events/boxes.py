"""Rectangles round the foreground."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Mask


class Box(NamedTuple):
    """A rectangle in pixels. (0, 0) is the frame's top left pixel."""

    x: int
    y: int
    width: int
    height: int

    def union(self, other: "Box") -> "Box":
        """Return the smallest box that holds both."""
        left, top = min(self.x, other.x), min(self.y, other.y)
        right = max(self.x + self.width, other.x + other.width)
        bottom = max(self.y + self.height, other.y + other.height)
        return Box(left, top, right - left, bottom - top)


def bounding_box(mask: Mask) -> Box | None:
    """Return the box round all of the foreground, or None if there is none."""
    box = Box(*cv2.boundingRect(mask.view(np.uint8)))
    return box if box.width else None


def object_boxes(mask: Mask) -> list[Box]:
    """Return a box for each connected object, from left to right."""
    _, _, statistics, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8), connectivity=8)
    return sorted(Box(*row) for row in statistics[1:, :4].tolist())

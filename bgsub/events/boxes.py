"""Rectangles round the foreground."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask


class Box(NamedTuple):
    """A rectangle in pixels. (0, 0) is the frame's top left pixel."""

    x: int
    y: int
    width: int
    height: int

    def union(self, other: "Box") -> "Box":
        """Return the smallest box that holds both."""
        if self.holds(other):
            return self
        left, top = min(self.x, other.x), min(self.y, other.y)
        right = max(self.x + self.width, other.x + other.width)
        bottom = max(self.y + self.height, other.y + other.height)
        return Box(left, top, right - left, bottom - top)

    def holds(self, other: "Box") -> bool:
        """Tell whether the other lies inside."""
        x, y, width, height = self
        left, top, wide, tall = other
        return 0 <= left - x <= width - wide and 0 <= top - y <= height - tall

    def overlap(self, other: "Box") -> "Box | None":
        """Return the box that lies in both, if there is one."""
        left, top = max(self.x, other.x), max(self.y, other.y)
        right = min(self.x + self.width, other.x + other.width)
        bottom = min(self.y + self.height, other.y + other.height)
        return Box(left, top, right - left, bottom - top) if left < right and top < bottom else None

    def meets(self, other: "Box") -> bool:
        """Tell whether they overlap, far sooner than `overlap` does."""
        x, y, width, height = self
        left, top, wide, tall = other
        return -wide < left - x < width and -tall < top - y < height

    def among(self, others: Iterable["Box"]) -> list[int]:
        """Return the positions of those that it meets, sooner than by asking of each."""
        left, top, right, bottom = self.x, self.y, self.x + self.width, self.y + self.height
        return [
            at
            for at, (x, y, width, height) in enumerate(others)
            if x < right and y < bottom and left < x + width and top < y + height
        ]

    def grown(self, margin: int) -> "Box":
        """Return the box with a margin on every side."""
        x, y, width, height = self
        return Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin)

    def shift_from(self, earlier: "Box") -> tuple[int, int]:
        """Return how far opposite sides have both moved. Growing or shrinking is no shift."""
        across, down = self.x - earlier.x, self.y - earlier.y
        return (
            sorted((0, across, across + self.width - earlier.width))[1],
            sorted((0, down, down + self.height - earlier.height))[1],
        )

    def cut(self, picture: Array) -> Array:
        """Return a view of the box's part of a picture."""
        return picture[self.y : self.y + self.height, self.x : self.x + self.width]


def object_boxes(mask: Mask) -> list[Box]:
    """Return a box for each connected object, from left to right."""
    _, _, statistics, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8), connectivity=8)
    return sorted(Box(*row) for row in statistics[1:, :4].tolist())

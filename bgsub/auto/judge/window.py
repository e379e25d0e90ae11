"""A rectangle of the frame, on its way to the network and back."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.runtime.jit import kernel

TILE = 16
"""The network halves a picture four times, so it takes whole tiles."""

_QUARTER = np.float32(0.25)


class Window(NamedTuple):
    """The network sees one pixel for each `step` of the frame's, which is 1 or 2."""

    top: int
    left: int
    bottom: int
    right: int
    step: int

    @property
    def place(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def widened(self, height: int, width: int) -> "Window":
        """Grow evenly to whole tiles, as far as a frame of this size has room."""
        top, bottom = _widened(self.top, self.bottom, TILE * self.step, height)
        left, right = _widened(self.left, self.right, TILE * self.step, width)
        return Window(top, left, bottom, right, self.step)

    def cut(self, *stacks: Array) -> Array:
        """Take it out of some stacks of planes, as one stack that is filled up to whole tiles."""
        sides = self.bottom - self.top, self.right - self.left
        shape = [TILE * -(-side // (TILE * self.step)) for side in sides]
        part = np.empty((sum(map(len, stacks)), *shape), np.float32)
        _gather(tuple(map(np.ascontiguousarray, stacks)), self.top, self.left, self.step, part)
        return part

    def restored(self, plane: Array) -> Array:
        """Bring a plane like those that were cut back to the window's own size."""
        if self.step > 1:
            plane = cv2.resize(plane, None, fx=self.step, fy=self.step)
        return plane[: self.bottom - self.top, : self.right - self.left]


def _widened(start: int, stop: int, tile: int, room: int) -> tuple[int, int]:
    length = tile * -((start - min(stop, room)) // tile)
    start = max(min((start + stop - length) // 2, room - length), 0)
    return start, min(start + length, room)


@kernel
def _gather(stacks: tuple[Array, ...], top: int, left: int, step: int, part: Array) -> None:
    (_, height, width), plane = stacks[0].shape, 0
    # Unsigned indices spare the check for negative ones, which would stop the vectoriser.
    start, one = np.uint64(left), np.uint64(1)
    inside = np.uint64(min((width - left) // step, part.shape[2]))
    for layers in stacks:
        for own in range(len(layers)):
            for y in range(part.shape[1]):
                upper, lower = min(top + step * y, height - 1), min(top + step * y + 1, height - 1)
                if step == 1:
                    for x in range(inside):
                        part[plane, y, x] = layers[own, upper, start + x]
                else:
                    for x in range(inside):
                        at = start + x + x
                        pairs = layers[own, upper, at] + layers[own, upper, at + one]
                        pairs += layers[own, lower, at] + layers[own, lower, at + one]
                        part[plane, y, x] = _QUARTER * pairs
                for x in range(inside, np.uint64(part.shape[2])):
                    part[plane, y, x] = layers[own, upper, width - 1]
            plane += 1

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

    def cut(self, layers: Array) -> Array:
        """Take it out of a stack of planes, filled up to whole tiles."""
        sides = self.bottom - self.top, self.right - self.left
        shape = [TILE * -(-side // (TILE * self.step)) for side in sides]
        part = np.empty((len(layers), *shape), np.float32)
        _gather(np.ascontiguousarray(layers), self.top, self.left, self.step, part)
        return part

    def restored(self, plane: Array) -> Array:
        """Bring a plane like those that were cut back to the window's own size."""
        if self.step > 1:
            plane = cv2.resize(plane, None, fx=self.step, fy=self.step)
        return plane[: self.bottom - self.top, : self.right - self.left]


@kernel
def _gather(layers: Array, top: int, left: int, step: int, part: Array) -> None:
    last, inside = layers.shape[1] - 1, min((layers.shape[2] - left) // step, part.shape[2])
    for plane in range(len(part)):
        for y in range(part.shape[1]):
            upper = layers[plane, min(top + step * y, last), left:]
            lower = layers[plane, min(top + step * y + 1, last), left:]
            row = part[plane, y]
            if step == 1:
                for x in range(inside):
                    row[x] = upper[x]
            else:
                for x in range(inside):
                    pairs = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
                    row[x] = _QUARTER * pairs
            for x in range(inside, len(row)):
                row[x] = upper[-1]

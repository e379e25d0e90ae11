"""Arrays in which one frame costs as much to read as many."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bgsub.arrays import Array
from bgsub.runtime.scratch import Stored, in_memory, on_disk

BLOCK_BYTES = 64 * 2**20
"""Larger blocks are kept in a temporary file."""

_KEPT = 4  # Two passes may be under way, each at the joint of two blocks.


class Blocks:
    """Reads `length` frames at a time through `fill`, and keeps the last few such blocks."""

    def __init__(
        self,
        dtype: np.dtype[Any],
        shape: Sequence[int],
        axis: int,
        length: int,
        fill: Callable[[Array, slice], None],
    ) -> None:
        @lru_cache(_KEPT)
        def block(number: int) -> tuple[Stored, list[int]]:
            frames = slice(number * length, min((number + 1) * length, shape[axis]))
            sides = [*shape[:axis], frames.stop - frames.start, *shape[axis + 1 :]]
            size = math.prod(sides)
            store = in_memory if size * dtype.itemsize <= BLOCK_BYTES else on_disk
            [stored] = store([size], dtype)
            fill(stored().reshape(sides), frames)
            return stored, sides

        self._block, self._axis, self._length = block, axis, length
        self._lock = threading.Lock()

    def frame(self, index: int) -> Array:
        number, within = divmod(index, self._length)
        with self._lock:
            stored, sides = self._block(number)
        return np.take(stored().reshape(sides), within, self._axis)

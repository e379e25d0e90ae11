"""Overlapping stretches of a clip, each with a scene of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from bgsub.arrays import Image
from bgsub.runtime.workers import Workers

Item = TypeVar("Item")

SAMPLES = 64
"""The frames that stand for a window. The cost of a fit grows as the square of this."""
LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become scenery."""

_PAIRS = 12
_SOON = 2


class Samples(NamedTuple):
    """What stands for one window."""

    images: list[Image]
    pairs: list[tuple[Image, Image]]
    """Some of them, each with a frame from soon after."""


@dataclass(frozen=True)
class Windows:
    """Windows of `length` frames that overlap by half or more. Frames count from 0."""

    frames: int
    length: int

    @property
    def count(self) -> int:
        return 1 + math.ceil(2 * max(self.frames - self.length, 0) / self.length)

    def samples(self, window: int) -> list[int]:
        """The frames that stand for a window, evenly spread."""
        start, length = round(window * self._hop), min(self.length, self.frames)
        return (
            start + np.linspace(0, length - 1, min(SAMPLES, length)).round().astype(int)
        ).tolist()

    def place(self, frame: int) -> tuple[int, float]:
        """Return the first of the two windows that serve a frame, and the share of the second.

        The share rises from 0 to 1 in the middle third of the way between their centres.
        """
        if self.count == 1:
            return 0, 0.0
        position = (frame - (self.length - 1) / 2) / self._hop
        first = min(max(math.floor(position), 0), self.count - 2)
        return first, min(max(3 * (position - first) - 1, 0.0), 1.0)

    def pairs(self, window: int) -> list[tuple[int, int]]:
        """A few of the samples, each with a frame from soon after, to tell the camera's motion."""
        own = self.samples(window)
        some = sorted({own[at] for at in np.linspace(0, len(own) - 1, _PAIRS).round().astype(int)})
        return [
            (at, at + _SOON if at + _SOON <= own[-1] else max(at - _SOON, own[0])) for at in some
        ]

    def gather(
        self, items: Iterable[Item], read: Callable[[Item], Image], workers: Workers
    ) -> Iterator[Samples]:
        """Yield each window's samples from one pass, holding only those that are still needed."""
        wanted = {
            index
            for window in range(self.count)
            for index in chain(self.samples(window), *self.pairs(window))
        }
        chosen = (pair for pair in enumerate(items) if pair[0] in wanted)
        stream = workers.map(lambda pair: (pair[0], read(pair[1])), chosen)
        held: dict[int, Image] = {}
        for window in range(self.count):
            own = self.samples(window)
            held = {index: sample for index, sample in held.items() if index >= own[0]}
            while own[-1] not in held and (pair := next(stream, None)):
                held[pair[0]] = pair[1]
            yield Samples(
                [held[index] for index in own if index in held],
                [(held[a], held.get(b, held[a])) for a, b in self.pairs(window) if a in held],
            )

    @property
    def _hop(self) -> float:
        return max(self.frames - self.length, 0) / max(self.count - 1, 1)

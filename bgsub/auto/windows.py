"""Overlapping stretches of a clip, each with a scene of its own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Image

SAMPLES = 64
"""The frames that stand for a window. The cost of a fit grows as the square of this."""
LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become scenery."""

_PAIRS = 12
_SOON = 2
_DECODED = 320
"""About this many of a window's frames are decoded for its samples."""
_LONGEST_GAP = 0.1
"""Of the window: the most that is left without a sample, however far apart the keyframes are."""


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
    lead_in: Callable[[int], int] = lambda _: 0
    """The frames that must be decoded to reach one."""

    @property
    def count(self) -> int:
        return 1 + math.ceil(2 * max(self.frames - self.length, 0) / self.length)

    def samples(self, window: int) -> list[int]:
        """The frames that stand for a window: evenly spread, or near keyframes in a long video."""
        start, length = round(window * self._hop), min(self.length, self.frames)
        even = (
            start + np.linspace(0, length - 1, min(SAMPLES, length)).round().astype(int)
        ).tolist()
        leads = [self.lead_in(at) for at in even]
        share = min(1, max(_DECODED / length, 1 - _LONGEST_GAP * length / (1 + max(leads))))
        return sorted(
            {at - lead + round(share * lead) for at, lead in zip(even, leads, strict=True)}
        )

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

    def wanted(self, start: int = 0) -> list[int]:
        """Every frame that the windows from `start` on need."""
        windows = range(start, self.count)
        return sorted({at for w in windows for at in chain(self.samples(w), *self.pairs(w))})

    def gather(self, stream: Iterator[tuple[int, Image]], start: int = 0) -> Iterator[Samples]:
        """Yield each window's samples from the `wanted` frames, holding only those still needed."""
        held: dict[int, Image] = {}
        for window in range(start, self.count):
            own = self.samples(window)
            held = {index: sample for index, sample in held.items() if index >= own[0]}
            while max(held, default=-1) < own[-1] and (pair := next(stream, None)):
                held[pair[0]] = pair[1]
            yield Samples(
                [held[index] for index in own if index in held],
                [(held[a], held.get(b, held[a])) for a, b in self.pairs(window) if a in held],
            )

    @property
    def _hop(self) -> float:
        return max(self.frames - self.length, 0) / max(self.count - 1, 1)

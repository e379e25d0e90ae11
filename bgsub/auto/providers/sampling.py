"""Where samples come from: overlapping windows of a recording, or a bounded buffer of a stream."""

import math
import sys
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsub.arrays import Array, Image
from bgsub.auto.camera.mode import CameraMotion, classify_motion
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import gaps_filled, to_planes
from bgsub.media.open import read_plate
from bgsub.media.source import Frame, Source
from bgsub.runtime.progress import Progress, silent, tracked
from bgsub.runtime.workers import Workers
from bgsub.separation.working_size import WorkingSize

Item = TypeVar("Item")

SAMPLES = 64
"""The frames that stand for a window. The cost of a fit grows as the square of this."""
LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become background."""

_PAIR_GAP_FRAMES = 2
"""Near enough that even a quick pan leaves the two frames of a pair overlapping."""
_DECODED = 320
"""About this many of a window's frames are decoded for its samples: five for each, which leaves
them spread over a key frame's group at a small share of the cost of the whole pass."""
_DETAIL_SAMPLES, _LEAST_DETAIL_SAMPLES = 32, 12
"""For the detail of 8-bit input. The mean of 32 has a sixth of the noise, which 8 bits hardly show;
deep input uses all samples. Large video gets fewer, but never under the second."""
_DETAIL_BYTES = 170e6
"""The memory for a window's decoded full-size frames. It holds 13 frames of 4K."""
_LONGEST_GAP = 0.1
"""Of the window: the most that is left without a sample, however far apart the keyframes are."""


class Samples(NamedTuple):
    """What stands for one window."""

    images: list[Image]
    positions: list[int]
    """Their places in the clip."""
    frames: list[WorkingFrame]
    """Some of them, which can still be had at the source's size."""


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

    def wanted(self, start: int = 0) -> list[int]:
        """Every frame that the windows from `start` on need."""
        windows = range(start, self.count)
        return sorted({at for w in windows for at in self.samples(w)})

    def gather(self, stream: Iterator[tuple[int, Image]], start: int = 0) -> Iterator[Samples]:
        """Yield each window's samples from the `wanted` frames."""
        windows = range(start, self.count)
        for window, held in zip(windows, sliding(stream, map(self.samples, windows)), strict=False):
            positions = [at for at in self.samples(window) if at in held]
            yield Samples([held[at] for at in positions], positions, [])

    @property
    def _hop(self) -> float:
        return max(self.frames - self.length, 0) / max(self.count - 1, 1)


def sliding(
    stream: Iterator[tuple[int, Item]], groups: Iterable[Sequence[int]]
) -> Iterator[dict[int, Item]]:
    """For each group of positions, yield the stream's items from its first position to its last.

    Neither end of a group may lie before that of the previous one. No other item is held.
    """
    held: dict[int, Item] = {}
    for group in groups:
        held = {position: item for position, item in held.items() if position >= group[0]}
        while max(held, default=-1) < group[-1] and (pair := next(stream, None)):
            held[pair[0]] = pair[1]
        yield held


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """Pick up to so many items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round()
    return [items[int(place)] for place in places]


class Sampler:
    """Picks each window's samples out of a source."""

    def __init__(
        self, source: Source, size: WorkingSize, window: int, colour: bool, workers: Workers
    ) -> None:
        self.source, self.size, self.workers = source, size, workers
        self.windows = Windows(source.expected_frames, window, source.lead_in)
        self.colour = colour and source.colour

    def gather(
        self, start: int = 0, progress: Progress = silent, with_frames: bool = True
    ) -> Iterator[Samples]:
        """Yield the samples of one window after another, from one pass over the source's frames."""
        if not (wanted := self.windows.wanted(start)):
            return
        windows, most = range(start, self.windows.count), self._detail_samples * with_frames
        chosen = [evenly(self.windows.samples(window), most) for window in windows]
        to_keep, kept = set(chain(*chosen)), dict[int, tuple[Frame, Image]]()

        def read(pair: tuple[int, Frame]) -> tuple[int, Image]:
            small = self.size.read(pair[1])
            if pair[0] in to_keep:
                kept[pair[0]] = pair[1], small
            return pair[0], small

        count = bisect_right(wanted, self.windows.samples(start)[-1])
        frames = tracked(self.source.frames_at(wanted), progress, "read", count)
        gathered = self.windows.gather(self.workers.map(read, frames), start)
        for samples, own, following in zip(gathered, chosen, [*chosen[1:], []], strict=True):
            full = [self.working_frame(*kept[at]) for at in own if at in kept]
            for at in set(own) - set(following):
                kept.pop(at, None)
            yield samples._replace(frames=full)

    def working_frame(self, frame: Frame, small: Image | None = None) -> WorkingFrame:
        return WorkingFrame(frame, self.size, self.colour, small)

    @property
    def _detail_samples(self) -> int:
        """How many of a window's samples are kept at the source's size."""
        source = self.source
        most = _DETAIL_SAMPLES if source.eight_bit else SAMPLES
        if not source.parts:  # Pictures are read again, so keeping them takes no memory.
            return most
        frame_bytes = source.width * source.height * (1.5 if source.eight_bit else 4)
        return min(max(int(_DETAIL_BYTES / frame_bytes), _LEAST_DETAIL_SAMPLES), most)

    def luma(self, image: Image) -> Array:
        """For following the camera, which has no use for gaps."""
        luma = to_planes(image)[0].copy()  # A view would keep the chroma too.
        return luma if image.dtype == np.uint8 else gaps_filled(luma)

    def plate(self, path: Path) -> Image:
        """Read the user's picture of the empty scene."""
        return read_plate(path, self.source.width, self.source.height)

    def classify_motion(self, samples: Samples) -> CameraMotion:
        """Tell what the camera does in a window."""
        positions, gap = samples.positions, _PAIR_GAP_FRAMES

        def soon_after(some: list[int]) -> list[Array]:
            places = [positions[at] for at in some]
            wanted = [at + gap if at + gap <= positions[-1] else max(at - gap, 0) for at in places]
            frames = self.source.frames_at(sorted({*wanted})) if wanted else ()
            read = {at: self.luma(self.size.read(frame)) for at, frame in frames}
            return [read.get(near, lumas[at]) for near, at in zip(wanted, some, strict=True)]

        with self.workers.timing("solve"):
            lumas = list(self.workers.map(self.luma, samples.images))
            spacing = (positions[-1] - positions[0]) / (len(positions) - 1)
            return classify_motion(lumas, soon_after, spacing, self.workers)

    def span(self, window: int) -> tuple[int, int]:
        """Return the numbers of a window's first and last frames."""
        own = self.windows.samples(window)
        return self.source.numbers[own[0]], self.source.numbers[own[-1]]


class SampleBuffer(Generic[Item]):
    """Keeps evenly spaced samples of a stream. When it is full, every second one is dropped."""

    def __init__(self, capacity: int) -> None:
        self.age = 0
        """The number of frames that it has been offered."""
        self._kept: deque[tuple[int, Item]] = deque()
        self._capacity, self._stride = capacity, 1

    @property
    def samples(self) -> list[Item]:
        return [item for _, item in self._kept]

    def offer(self, item: Item, window: int = sys.maxsize) -> bool:
        """Take the next frame, and forget those over `window` frames old. Say if it was kept."""
        self.age += 1
        kept = self._kept
        while kept and kept[0][0] <= self.age - window:
            kept.popleft()
        self._stride = min(self._stride, -(-window // self._capacity))
        if kept and self.age - kept[-1][0] < self._stride:
            return False
        kept.append((self.age, item))
        if len(kept) > self._capacity:
            self._kept, self._stride = deque(list(kept)[::2]), 2 * self._stride
        return True

    def replace(self, samples: Sequence[Item]) -> None:
        """Put others in the place of the samples, at the same ages."""
        self._kept = deque((age, new) for (age, _), new in zip(self._kept, samples, strict=True))

"""A stretch of a travelling camera's footage: where each frame looks, and samples of each view."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from bgsub.arrays import Array, Image
from bgsub.auto.camera.landmarks import Landmarks
from bgsub.auto.camera.lens import Lens
from bgsub.auto.camera.motion import Motion
from bgsub.auto.camera.overlay import overlay_of
from bgsub.auto.camera.tracker import Fix, Key, Tracker
from bgsub.auto.samples import Sampler
from bgsub.media.source import Frame
from bgsub.runtime.scratch import Stored, on_disk

_MOST_KEYS = 32
"""A stretch ends with this many key views, so that neither memory nor disk grows with the clip."""
_SLOTS = 32
_OVERLAY_PAIRS = 24
_CLEAR_MOTION = 0.02
"""Of the frame's width."""


class Sample(NamedTuple):
    """One sample, kept on disk."""

    at: int
    """Its place in the stretch."""
    fix: Fix
    stored: Stored


class _Reel:
    """Keeps an evenly spaced few of however many frames it is offered."""

    def __init__(self, like: Image) -> None:
        self.samples: list[Sample] = []
        self._free = on_disk([like.size] * _SLOTS, like.dtype)
        self._offered, self._stride = 0, 1

    def offer(self, at: int, fix: Fix, image: Image) -> None:
        if self._offered % self._stride == 0:
            if not self._free:
                self._free = [sample.stored for sample in self.samples[1::2]]
                self.samples, self._stride = self.samples[::2], 2 * self._stride
            self.samples.append(Sample(at, fix, self._free.pop()))
            self.samples[-1].stored()[:] = image.ravel()
        self._offered += 1


def follow(sampler: Sampler, lens: Lens, frames: Iterable[Frame]) -> Iterator["Stretch"]:
    """Track the frames, a window's length at a time or until there are enough key views."""

    def prepare(frame: Frame) -> tuple[Image, Landmarks]:
        image = sampler.view.read(frame)
        return image, Landmarks(sampler.luma(image), lens)

    prepared = sampler.workers.map(prepare, frames)
    for first in prepared:
        yield Stretch(sampler, lens, chain([first], prepared))


class Stretch:
    """Takes as many of the frames as it has room for."""

    def __init__(
        self, sampler: Sampler, lens: Lens, frames: Iterable[tuple[Image, Landmarks]]
    ) -> None:
        self._sampler = sampler
        self.fixes: list[Fix] = []
        tracker, reels = Tracker(), dict[Key, _Reel]()
        for at, (image, landmarks) in enumerate(frames):
            self.fixes.append(fix := tracker.add(landmarks))
            self._shape = image.shape
            reels = {key: reels.get(key) or _Reel(image) for key in tracker.keys}
            reels[fix.key].offer(at, fix, image)
            if len(tracker.keys) >= _MOST_KEYS or at + 1 >= sampler.windows.length:
                break
        self.samples = sorted(
            (sample for reel in reels.values() for sample in reel.samples),
            key=lambda sample: sample.at,
        )
        pairs = list(self._moved_pairs())
        some = pairs[:: 1 + len(pairs) // _OVERLAY_PAIRS]
        self.overlay = overlay_of(
            [(self._luma(a), self._luma(b), motion) for a, b, motion in some], lens
        )

    def image(self, sample: Sample) -> Image:
        return sample.stored().reshape(self._shape).copy()

    def _luma(self, sample: Sample) -> Array:
        return self._sampler.luma(self.image(sample))

    def _moved_pairs(self) -> Iterator[tuple[Sample, Sample, Motion]]:
        """Chain the samples into pairs between which the camera has clearly moved."""
        first = self.samples[0]
        for sample in self.samples:
            if sample.fix.key.shot is not first.fix.key.shot:
                first = sample
            motion = first.fix.motion.inverse.then(sample.fix.seen_from(first.fix.key))
            if motion.distance(self._shape[:2]) > _CLEAR_MOTION * self._shape[1]:
                yield first, sample, motion
                first = sample

"""A stretch of a moving camera's clip: its poses, its samples, its overlay and its parallax."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.camera.exclusions import (
    Flow,
    find_overlay,
    has_parallax,
    residual_flow,
    sliding_scenery,
)
from bgsub.auto.camera.features import Features
from bgsub.auto.camera.geometry import Homography, Lens
from bgsub.auto.camera.tracker import CameraTracker, Keyframe, Pose
from bgsub.auto.providers.sampling import SampleBuffer, Sampler, evenly
from bgsub.media.source import Frame
from bgsub.runtime.scratch import Stored, on_disk

_MOST_KEYFRAMES = 32
"""An interval ends with this many, so that neither memory nor disk grows with the clip."""
_STORED_SAMPLES = 32
"""For each keyframe. Thinning leaves at least half of them, and neighbours add more."""
_OVERLAY_PAIRS = 24
"""The pairs of samples that are searched for captions: three times the least that can tell."""
_PARALLAX_PAIRS = 5
"""The pairs of samples that are tested for parallax. Each needs a dense flow."""
_FLOW_REACH = 3
"""The frames on either side whose flows are averaged, as a subject may pause for a moment."""
_CLEAR_MOTION = 0.02
"""Of the frame's width. After such a move, the scene behind a caption has plainly changed."""


class Sample(NamedTuple):
    """A frame that is kept on disk, to learn from."""

    position: int
    """Its place in the interval."""
    pose: Pose
    stored: Stored


class Interval:
    """The poses of as many frames as there is room for, with samples of each keyframe's view."""

    def __init__(
        self, sampler: Sampler, lens: Lens, frames: Iterable[tuple[Image, Features]]
    ) -> None:
        self._sampler, self._lens = sampler, lens
        self._flows: dict[int, Flow] = {}
        """By position. Empty unless there is parallax."""
        self.poses: list[Pose] = []
        tracker, stores = CameraTracker(), dict[Keyframe, _SampleStore]()
        for position, (image, features) in enumerate(frames):
            self.poses.append(pose := tracker.add(features))
            self._shape = image.shape
            stores = {each: stores.get(each) or _SampleStore(image) for each in tracker.keyframes}
            stores[pose.keyframe].offer(position, pose, image)
            if len(stores) >= _MOST_KEYFRAMES or position + 1 >= sampler.windows.length:
                break
        kept = (sample for store in stores.values() for sample in store.buffer.samples)
        self.samples = sorted(kept, key=lambda sample: sample.position)
        pairs = list(self._moved_pairs())
        some = pairs[:: 1 + len(pairs) // _OVERLAY_PAIRS]
        self.overlay = find_overlay(
            [(self._luma(a), self._luma(b), motion) for a, b, motion in some], lens
        )

    def image(self, sample: Sample) -> Image:
        return sample.stored().reshape(self._shape).copy()

    def measure_parallax(self, frames: Iterator[Frame]) -> None:
        """If some samples show parallax, read the frames again and measure the flow of each."""
        sampler, poses = self._sampler, self.poses
        flow_of = partial(residual_flow, lens=self._lens, overlay=self.overlay)
        pairs = [(a, b, step) for a, b in pairwise(self.samples) if (step := _step(a.pose, b.pose))]
        trials = [
            flow_of(self._luma(a), self._luma(b), step) / (b.position - a.position)
            for a, b, step in evenly(pairs, _PARALLAX_PAIRS)
        ]
        if not has_parallax(trials):
            return

        def measure(job: tuple[int, tuple[Array, Array]]) -> Flow | None:
            at, pair = job
            step = _step(poses[at], poses[at + 1])
            return Flow.of(flow_of(*pair, step)) if step else None

        lumas = sampler.workers.map(lambda frame: sampler.luma(sampler.size.read(frame)), frames)
        found = sampler.workers.map(measure, enumerate(pairwise(lumas)))
        self._flows = {at: flow for at, flow in enumerate(found) if flow}

    def scenery(self, position: int) -> Mask | None:
        """Mark what slides past the background by parallax in a frame, if there is any."""
        near = range(position - _FLOW_REACH, position + _FLOW_REACH)
        flows = [self._flows[at] for at in near if at in self._flows]
        return sliding_scenery(flows, self._shape[:2]) if flows else None

    def _luma(self, sample: Sample) -> Array:
        return self._sampler.luma(self.image(sample))

    def _moved_pairs(self) -> Iterator[tuple[Sample, Sample, Homography]]:
        """Chain the samples into pairs between which the camera has clearly moved."""
        first = self.samples[0]
        for sample in self.samples:
            if (motion := _step(first.pose, sample.pose)) is None:
                first = sample
            elif motion.distance(self._shape[:2]) > _CLEAR_MOTION * self._shape[1]:
                yield first, sample, motion
                first = sample


class _SampleStore:
    """A sample buffer whose pictures lie on disk."""

    def __init__(self, like: Image) -> None:
        self.buffer = SampleBuffer[Sample](_STORED_SAMPLES)
        self._slots = set(on_disk([like.size] * (_STORED_SAMPLES + 1), like.dtype))

    def offer(self, position: int, pose: Pose, image: Image) -> None:
        free = (self._slots - {sample.stored for sample in self.buffer.samples}).pop()
        if self.buffer.offer(Sample(position, pose, free)):
            free()[:] = image.ravel()


def _step(pose: Pose, other: Pose) -> Homography | None:
    """Return the motion from one frame to another, if it is known."""
    if pose.keyframe.shot is not other.keyframe.shot:
        return None
    return pose.motion.inverse.then(other.seen_from(pose.keyframe))

"""The models of a camera that pans, zooms or is carried: one for each keyframe.

The clip is read twice. The first pass tracks an interval of it and keeps samples on disk; the
second gives each frame its keyframe's model, which is learned from all samples that overlap it.
Parallax takes one more pass, for the optical flow.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.background.learner import ModelLearner
from bgsub.auto.background.model import Alignment, BackgroundModel, ModelSet
from bgsub.auto.background.nearby import LastSeen
from bgsub.auto.camera.features import Features
from bgsub.auto.camera.geometry import PINHOLE, Homography, Lens, fit_lens
from bgsub.auto.camera.mode import is_reliable
from bgsub.auto.camera.panorama import Tile, stitched
from bgsub.auto.camera.tracker import Keyframe, Pose
from bgsub.auto.camera.warp import Canvas
from bgsub.auto.detail import with_detail
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import gaps_filled, gaps_in, to_planes
from bgsub.auto.providers.interval import Interval, Sample
from bgsub.auto.providers.sampling import Sampler, Samples, evenly, sliding
from bgsub.auto.segment import segment
from bgsub.media.decoding import MIN_FRAMES
from bgsub.media.selection import spans
from bgsub.media.source import Frame
from bgsub.runtime.jit import timing_kernels
from bgsub.runtime.processes import WorkerProcess, started
from bgsub.runtime.progress import Progress, tracked
from bgsub.runtime.resources import release_freed_memory
from bgsub.separation.base import Diagnosis
from bgsub.solvers.solution import Solution

_SAMPLES_PER_MODEL = 20
"""Fewer than a fixed camera's 64, because a pan needs a new model every few seconds."""
_LEAST_OVERLAP = 0.2
"""The share of a sample that must lie on a keyframe. Less cannot be aligned exactly."""
_MOST_ZOOM = 1.5
"""The largest ratio of scales. A sample from further out is too blurred to serve."""
_DETAIL_SAMPLES, _DETAIL_SPACING = 10, 4
"""The frames for one model's detail, and the usual gap between them. They are near in time, where
parallax is least; more would cost time, and blur what a homography does not align."""
_LARGE_PIXELS = 1280 * 720
"""Only for larger frames is freed memory worth handing back, and then faulting in again."""
_CACHED_MODELS = 8
"""Enough for a camera that swings back over its last few keyframes."""
_LENS_OVERLAP, _LENS_ZOOM, _LENS_TRACKS = 0.85, 1.08, 40
"""Distortion shows once two samples overlap by less than 85%. A zoom of over 8% changes the lens
itself, and under 40 features fit any lens."""


class CannotFollowError(Exception):
    """No three frames of the first interval show one view."""


class _Run(NamedTuple):
    """Successive frames that share a keyframe."""

    interval: Interval
    positions: list[int]
    model: BackgroundModel | None


class MovingProvider:
    """Gives each frame its keyframe's model, with the homography between the two."""

    camera = "moving"

    def __init__(
        self,
        sampler: Sampler,
        first: Samples | None,
        learner: ModelLearner,
        full_size: bool,
        progress: Progress,
        span: range | None = None,
        processes: Sequence[WorkerProcess] = (),
    ) -> None:
        """Follow the whole clip, given its `first` samples, or else only a span of positions.

        The `processes` learn the next keyframes' models.
        """
        self._processes = processes
        self._sampler, self._learner, self._full_size = sampler, learner, full_size
        self._span = range(sampler.source.expected_frames) if span is None else span
        self._lost_frames: set[int] = set()
        self._tiles: dict[Keyframe, Tile] = {}
        count = min(sampler.windows.length, len(self._span))
        with sampler.workers.timing("solve"):
            self._lens = _measure_lens(sampler, first) if first else PINHOLE
            self._first = next(self._track(tracked(self._frames(), progress, "track", count)))
        if first:
            first.frames[:] = evenly(first.frames, MIN_FRAMES)  # Large, and only for a fall-back.
        self._model_of = lru_cache(_CACHED_MODELS)(self._start_learning)
        for run in self._runs_of(self._first, self._span.start):
            if run.model:
                self.first_model, self._first_tracked = run.model, run.positions[0]
                break
        else:
            raise CannotFollowError

    def models(self, span: range | None) -> Iterator[tuple[Frame, ModelSet]]:
        assert span is None  # Tracking cannot start in the middle of a clip.
        sampler, frames = self._sampler, self._frames()
        last: tuple[Frame, ModelSet] | None = None
        seen: LastSeen | None = None
        if first := self._first_tracked:  # The clip starts lost, so a later frame must serve.
            models = ModelSet((self.first_model.moved(self._first.poses[first].motion),))
            last = next(self._frames(first, first + 1)), models
        # Each model is learned while the frames of the one before are segmented.
        for interval, positions, model in sampler.workers.ahead(self._runs()):
            for at, frame in zip(positions, frames, strict=False):
                pose = interval.poses[at]
                if not (model and pose.is_sound):
                    self._lost_frames.add(frame.number)
                if model:
                    last = frame, ModelSet((model.moved(pose.motion, interval.scenery(at)),))
                    yield last
                    continue
                if last:
                    seen, last = self._seen_in(*last), None
                working = sampler.working_frame(frame)
                yield frame, ModelSet((seen.model_for(working.planes),) if seen else ())

    def diagnosis(self) -> Diagnosis | None:
        return lost_in(self._lost_frames)

    def panorama(self) -> Image | None:
        return stitched(list(self._tiles.values()), self._sampler.size)

    def _seen_in(self, frame: Frame, models: ModelSet) -> LastSeen | None:
        working = self._sampler.working_frame(frame)
        planes, classifier = working.planes, self._learner.classifier
        mask = segment(working, planes, models, classifier, outlines=False).small_mask
        return LastSeen(planes, mask) if mask.any() else None

    def _frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        """Read the span, or a slice of it."""
        source, positions = self._sampler.source, self._span[start:stop]
        if positions.start:
            yield from (frame for _, frame in source.frames_at(positions))
        else:
            yield from islice(source.frames(), positions.stop)

    def _track(self, frames: Iterable[Frame], done: int = 0) -> Iterator[Interval]:
        def prepare(frame: Frame) -> tuple[Image, Features]:
            image = self._sampler.size.read(frame)
            return image, Features(self._sampler.luma(image), self._lens)

        prepared = self._sampler.workers.map(prepare, frames)
        for first in prepared:
            interval = Interval(self._sampler, self._lens, chain([first], prepared))
            interval.measure_parallax(self._frames(done, done + len(interval.poses)))
            done += len(interval.poses)
            yield interval

    def _runs(self) -> Iterator[_Run]:
        """Yield the runs of one interval after another."""
        start = self._span.start
        for interval in self._intervals():
            yield from self._runs_of(interval, start)
            start += len(interval.poses)

    def _runs_of(self, interval: Interval, start: int) -> Iterator[_Run]:
        """Each model's detail comes from frames in and around its run, which are read again."""
        poses, is_first = interval.poses, interval is self._first
        runs = [list(run) for _, run in groupby(range(len(poses)), lambda at: poses[at].keyframe)]
        groups = _detail_samples(runs)
        stream = self._sampler.source.frames_at(sorted({start + at for at in chain(*groups)}))
        nearby = sliding(((at - start, frame) for at, frame in stream), groups)
        keyframes = [poses[run[0]].keyframe for run in runs]
        ahead = min(2 * len(self._processes), _CACHED_MODELS // 2)
        for index, (run, keyframe) in enumerate(zip(runs, keyframes, strict=True)):
            model = self._model_of(interval, keyframe)()
            for coming in keyframes[index + 1 : index + 1 + ahead]:
                self._model_of(interval, coming)
            held = next(nearby) if self._full_size or is_first else {}
            if model:
                samples = [(poses[at], held[at]) for at in held if _overlaps(poses[at], keyframe)]
                model = self._with_detail(model, keyframe, samples)
                if is_first and keyframe not in self._tiles:
                    self._tiles[keyframe] = _tile(keyframe, model, self._sampler)
            yield _Run(interval, run, model)

    def _with_detail(
        self, model: BackgroundModel, keyframe: Keyframe, samples: list[tuple[Pose, Frame]]
    ) -> BackgroundModel:
        sampler = self._sampler

        def load(at: int) -> tuple[WorkingFrame, Homography]:
            pose, frame = samples[at]
            working = sampler.working_frame(frame, sampler.size.read(frame))
            return working, self._motion(keyframe, pose, gaps_filled(working.planes[0]))

        with timing_kernels(sampler.workers, "solve"):
            if sampler.source.width * sampler.source.height > _LARGE_PIXELS:
                release_freed_memory()
            loaded = sampler.workers.each(load, len(samples))
            frames, motions = [each[0] for each in loaded], [each[1] for each in loaded]
            return with_detail(model, frames, sampler.workers, motions)

    def _motion(self, keyframe: Keyframe, pose: Pose, luma: Array) -> Homography:
        """Measure the motion from a keyframe to a frame. A chain of homographies is less exact."""
        motion = pose.seen_from(keyframe)
        if pose.keyframe is keyframe:
            return motion
        match = keyframe.features.track_into(Features(luma, self._lens), motion)
        return match.motion if match and is_reliable(match) else motion

    def _intervals(self) -> Iterator[Interval]:
        done = len(self._first.poses)
        yield self._first
        later = self._track(self._frames(done), done)
        while done < len(self._span):
            with self._sampler.workers.timing("solve"):
                interval = next(later, None)
            if interval is None:
                return
            yield interval

    def _start_learning(
        self, interval: Interval, keyframe: Keyframe
    ) -> Callable[[], BackgroundModel | None]:
        """Offer a keyframe's samples to a worker. The result waits for its model, or learns it."""
        sampler, learner = self._sampler, self._learner
        useful = [sample for sample in interval.samples if _overlaps(sample.pose, keyframe)]
        if len(useful) < MIN_FRAMES:
            return lambda: None

        def load(sample: Sample) -> tuple[Image, Homography]:
            image = interval.image(sample)
            return image, self._motion(keyframe, sample.pose, sampler.luma(image))

        with timing_kernels(sampler.workers, "solve"):
            samples = list(sampler.workers.map(load, evenly(useful, _SAMPLES_PER_MODEL)))
        own = [pose.motion for pose in interval.poses if pose.keyframe is keyframe]
        canvas = Canvas.around(own, keyframe.features.shape, self._lens).even
        alignment = Alignment(canvas, overlay=interval.overlay)
        call = partial(_learn_keyframe, learner, samples, alignment, sampler.colour)
        # The first model calibrates the learner, so it is learned here.
        result = started(call, self._processes if learner.is_calibrated else ())

        @cache
        def model() -> BackgroundModel:
            with timing_kernels(sampler.workers, "solve"):
                learned, unconverged = result()
            samples.clear()
            learner.solution = unconverged or learner.solution
            return learned

        return model


def _learn_keyframe(
    learner: ModelLearner,
    samples: list[tuple[Image, Homography]],
    alignment: Alignment,
    colour: bool,
) -> tuple[BackgroundModel, Solution[Any] | None]:
    """Learn a model on a keyframe's canvas. Return its solution too, if that has not converged."""
    planes = [gaps_filled(to_planes(image, colour)) for image, _ in samples]
    hidden = [_union(alignment.overlay, gaps_in(image)) for image, _ in samples]
    motions = [motion for _, motion in samples]
    aligned, seen = alignment.canvas.align_samples(planes, motions, hidden, learner.workers)
    model = learner.learn(aligned, seen, brief=True)._replace(alignment=alignment)
    return model, None if learner.solution.converged else learner.solution


def lost_in(frames: Iterable[int]) -> Diagnosis | None:
    """Name the frames in which tracking failed, if there are any."""
    if not (numbers := sorted({*frames})):
        return None
    message = (
        f"the camera could not be followed in frames {spans(numbers)} (quick cuts, a blank view, "
        "or parallax): masks there may be empty or wrong, so leave them out with --frames"
    )
    return Diagnosis("camera-lost", message, frames=(numbers[0], numbers[-1]))


def _overlaps(pose: Pose, keyframe: Keyframe) -> bool:
    """Tell whether a frame shows enough of a keyframe's view, sharply enough, to be a sample."""
    if pose.keyframe.shot is not keyframe.shot:
        return False
    motion, shape = pose.seen_from(keyframe), keyframe.features.shape
    return motion.overlap(shape) >= _LEAST_OVERLAP and motion.zoom(shape) <= _MOST_ZOOM


def _detail_samples(runs: list[list[int]]) -> list[list[int]]:
    """Choose some positions in and around each run of frames. Neighbouring runs share many."""
    own = [evenly(run, min(-(-len(run) // _DETAIL_SPACING), _DETAIL_SAMPLES)) for run in runs]
    pool, groups, end = list(chain(*own)), [], 0
    for positions in own:
        end += len(positions)
        first = end - (len(positions) + _DETAIL_SAMPLES) // 2
        first = max(min(first, len(pool) - _DETAIL_SAMPLES), 0)
        groups.append(pool[first : first + _DETAIL_SAMPLES])
    return groups


def _tile(keyframe: Keyframe, model: BackgroundModel, sampler: Sampler) -> Tile:
    assert model.alignment
    picture = model.clean_plate(sampler.size, sampler.source.colour, on_canvas=True)
    unknown = model.unknown
    if unknown is not None and model.inpainting:
        unknown = unknown & ~model.inpainting.unseen
    return Tile.of(keyframe, model.alignment.canvas, picture, unknown)


def _measure_lens(sampler: Sampler, samples: Samples) -> Lens:
    """Measure the distortion on pairs of samples that lie well apart, and still overlap."""
    images = samples.images

    def tracks(at: int) -> tuple[Array, Array] | None:
        here = Features(sampler.luma(images[at]))
        for later in (image for gap in (1, 3, 8) for image in images[at + gap : at + gap + 1]):
            match = here.search(Features(sampler.luma(later)))
            if not match or not is_reliable(match):
                break
            if match.motion.overlap(here.shape) < _LENS_OVERLAP:
                is_turn = match.motion.zoom(here.shape) < _LENS_ZOOM
                return match.tracks if is_turn and len(match.tracks[0]) >= _LENS_TRACKS else None
        return None

    found = sampler.workers.map(tracks, range(0, len(images), 1 + len(images) // 8))
    return fit_lens(list(filter(None, found)), images[0].shape[:2])


def _union(one: Mask | None, other: Mask | None) -> Mask | None:
    return one if other is None else other if one is None else one | other

"""The default method on a recorded clip: sample it, choose a provider, and segment every frame."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Protocol

from bgsub.arrays import Image
from bgsub.auto.background.learner import ModelLearner
from bgsub.auto.background.model import BackgroundModel, ModelSet
from bgsub.auto.camera.mode import CameraMode, CameraMotion
from bgsub.auto.diagnostics import SAMPLED_FRAMES, diagnose, sample_frame
from bgsub.auto.frames import DEFAULT_MIN_AREA, RepeatDetector, WorkingFrame
from bgsub.auto.parallel import Job, ParallelSegmenter
from bgsub.auto.planes import WHITE
from bgsub.auto.providers.fixed import FixedProvider, may_follow
from bgsub.auto.providers.moving import CannotFollowError, MovingProvider
from bgsub.auto.providers.sampling import LONGEST_WINDOW, SAMPLES, Sampler, Samples
from bgsub.auto.segment import FrameResult
from bgsub.media.decoding import require_frames
from bgsub.media.source import Frame, Source
from bgsub.runtime.processes import WorkerProcess
from bgsub.runtime.progress import Progress
from bgsub.runtime.resources import require_memory
from bgsub.runtime.workers import Workers, batch_for, batched
from bgsub.separation.base import Diagnosis, Inpainted, RunStatistics, Separator
from bgsub.separation.working_size import WorkingSize
from bgsub.settings.plan import AutoPlan
from bgsub.solvers.solution import Solution

_BYTES_PER_SAMPLE = 40
"""For each pixel of each sample: its planes, weights and residuals in float32, and their copies."""


class Provider(Protocol):
    """Learns a recorded clip's background models as its frames come to need them."""

    camera: str
    """The value of --camera that it stands for."""
    first_model: BackgroundModel

    def models(self, span: range | None) -> Iterator[tuple[Frame, ModelSet]]:
        """Read the clip, or the frames at a span of positions, and give each its models."""

    def diagnosis(self) -> Diagnosis | None:
        """Say what has gone wrong with the camera in the frames so far."""

    def panorama(self) -> Image | None:
        """Stitch all that a turning camera has shown in the frames so far."""


class OfflineSeparator(Separator):
    """Learns the first background model at once, and later ones during a pass over the frames."""

    def __init__(
        self,
        source: Source,
        plan: AutoPlan,
        workers: Workers,
        progress: Progress,
        sampling: type[Sampler] = Sampler,
    ) -> None:
        self._source, self._plan, self._workers = source, plan, workers
        frames, stages = source.expected_frames, plan.segmentation.stages
        window = min(max(frames, 8), LONGEST_WINDOW) if plan.window == "auto" else plan.window
        self._size = size = WorkingSize(source.width, source.height, plan.size, DEFAULT_MIN_AREA)
        needed = _BYTES_PER_SAMPLE * min(SAMPLES, frames) * size.width * size.height
        require_memory(needed, f"a background of {size.width} × {size.height}", "lower --scale")

        self.segmenter = ParallelSegmenter(workers, source, size, plan.full_size)
        sampler = sampling(source, size, window, stages.colour, workers)
        with workers.timing("read"):
            first = next(sampler.gather(progress=progress))
        require_frames(source.name, len(first.images))
        self._learner = learner = ModelLearner(
            plan.segmentation, workers, lambda step: progress("solve", step.iteration, None)
        )
        processes = self.segmenter.processes
        self.provider = _choose_provider(sampler, first, learner, plan, progress, processes)
        camera = self.provider.camera
        self.chosen = size.chosen | learner.chosen | {"window": window, "camera": camera}
        self._background = self.provider.first_model.clean_plate(size, source.colour)

    @property
    def solution(self) -> Solution[Any]:
        return self._learner.solution

    @property
    def background(self) -> Image:
        return self._background

    def frames(
        self, statistics: RunStatistics | None = None, span: range | None = None
    ) -> Iterator[FrameResult]:
        """Segment the frames on all cores. `span` keeps to some positions in the clip."""
        batch, latest = batch_for(self._source.width, self._source.height), None
        is_fixed = self.provider.camera == "fixed"  # Otherwise the processes learn the keyframes.
        jobs = self._jobs(span, batch)
        results = self.segmenter.map(jobs, self._learner.classifier, batch, may_offer=is_fixed)
        for position, (job, new) in enumerate(results, span.start if span else 0):
            latest = new or latest
            assert latest  # The first frame is never a repeat.
            result = new or latest.reused_for(job.frame, job.models)
            if statistics is not None:
                self._record(result, position, statistics)
            yield result

    def diagnose(self, statistics: RunStatistics) -> Diagnosis | None:
        subject_stays = self.provider.camera == "moving" or self._plan.plate is not None
        return (
            self.provider.diagnosis()
            or statistics.camera_diagnosis
            or diagnose(statistics.sampled, self._source.width, self._source.height, subject_stays)
        )

    def inpainted(self) -> Inpainted | None:
        model = self.provider.first_model
        return model.guessed(model.alignment.canvas.warp() if model.alignment else None, self._size)

    def panorama(self) -> Image | None:
        return self.provider.panorama()

    def _jobs(self, span: range | None, batch: int) -> Iterator[Job]:
        """Read the frames on all threads, and mark in their order those that are repeats.

        While nothing is new, only the last frame of each `stride` is read.
        """
        repeats, stride = RepeatDetector(self._learner.classifier), self._plan.stride
        jobs = self._with_previous(span)
        if not self._source.eight_bit:  # Each frame may have gaps of its own, so none is a repeat.
            yield from jobs
            return
        groups = batched(jobs, stride)
        for group, last in self._workers.map(lambda g: (g, self._read(g[-1])), groups, batch):
            if stride > 1 and repeats.ends_in_repeat(
                len(group), last, group[-1].models.steady_noise
            ):
                yield from (job._replace(is_repeat=True) for job in group)
                continue
            for job in group:
                is_repeat = repeats.is_repeat(self._read(job), job.models.steady_noise)
                yield job._replace(is_repeat=is_repeat)

    def _with_previous(self, span: range | None) -> Iterator[Job]:
        """A span starts a frame early, so that its masks are those of a run over the whole clip."""
        lead = 1 if span and span.start else 0
        span = span and range(span.start - lead, span.stop)
        previous = None
        for at, (read, models) in enumerate(self.provider.models(span)):
            frame = WorkingFrame(read, self._size, self._plan.segmentation.stages.colour)
            if at >= lead:
                yield Job(frame, previous or frame, models)
            previous = frame

    def _read(self, job: Job) -> WorkingFrame:
        with self._workers.timing("read"):
            _ = job.frame.small
        return job.frame

    def _record(self, result: FrameResult, position: int, statistics: RunStatistics) -> None:
        statistics.numbers.append(result.number)
        if self.provider.camera == "fixed":  # Each keyframe has a brightness of its own.
            statistics.brightness.append(result.brightness / WHITE)
        if position % (1 + self._source.expected_frames // SAMPLED_FRAMES) == 0:
            fit, classified = result.fits[0], result.original or result
            lumas = classified.working.planes[0], fit.to_frame(fit.expected[0])
            sample = sample_frame(result.small_mask, fit.residual(), lumas, self._size.roi)
            statistics.sampled.append(sample)


def _choose_provider(
    sampler: Sampler,
    first: Samples,
    learner: ModelLearner,
    plan: AutoPlan,
    progress: Progress,
    processes: Sequence[WorkerProcess],
) -> Provider:
    camera = sampler.classify_motion(first)
    if plan.camera != "moving" and not (may_follow(plan) and camera.mode is CameraMode.MOVING):
        return FixedProvider(sampler, first, camera, learner, plan)
    if camera.mode is not CameraMode.TEXTURELESS:
        with suppress(CannotFollowError):
            return MovingProvider(
                sampler, first, learner, plan.full_size, progress, None, processes
            )
    lost = Diagnosis(
        "camera-lost",
        "the view has too little static texture to track the camera by, so the camera is taken to "
        "be fixed: use --frames to keep to a part in which it is",
        frames=sampler.span(0),
    )
    return FixedProvider(sampler, first, CameraMotion(CameraMode.STATIC), learner, plan, lost)

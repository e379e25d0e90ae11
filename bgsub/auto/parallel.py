"""Spreads `segment` over the cores: in worker processes, or on threads for a short clip.

`segment` is hundreds of short calls, between which threads wait for one another's GIL. So a long
clip's frames are offered to other processes. This one reads the frames and writes the results, and
segments a batch itself only while the others are all busy.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

from bgsub.arrays import Image, Mask
from bgsub.auto.background.model import ModelSet
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import to_planes
from bgsub.auto.segment import BackgroundFit, FrameResult, segment
from bgsub.media.source import Source
from bgsub.runtime.processes import SLOTS, WorkerProcess, start_processes
from bgsub.runtime.workers import Workers, batched
from bgsub.separation.working_size import WorkingSize

LEAST_PIXELS = 400 * 320 * 240
"""Of all frames at the working size. Fewer are done before a worker's imports have paid off."""
_FRAME_OVERHEAD_PIXELS = 160 * 120
"""A frame's fixed cost, as an area."""
_LARGEST_OFFER, _OFFERED_PIXELS = 4, 2 * 1920 * 1080
"""A worker's batch, in frames and in 8-bit pixels. Each stage then meets several frames in a row,
and finds its data cached. More would only hold more frames in memory."""
_MOST_SOURCE_PIXELS = 1920 * 1200
"""Larger frames take too much memory to hand over, and their long calls suit threads well."""


class Job(NamedTuple):
    frame: WorkingFrame
    previous: WorkingFrame
    models: ModelSet
    is_repeat: bool = False


class _Findings(NamedTuple):
    """What a worker sends back of a `FrameResult`."""

    mask: Mask
    small_mask: Mask
    brightness: float
    fits: Sequence[BackgroundFit] | None
    seconds: float


Results: TypeAlias = list[tuple[Job, FrameResult | None]]
"""A batch's jobs, each with its result unless it is a repeat."""


class _Offered(NamedTuple):
    """A batch that a worker has taken."""

    jobs: list[Job]
    process: WorkerProcess
    future: Future[list[_Findings]]


class ParallelSegmenter:
    """The results are the same wherever they are made, and so for any number of cores."""

    def __init__(self, workers: Workers, source: Source, size: WorkingSize, outlines: bool) -> None:
        """Any processes start now, so that they load while the first model is learned."""
        self._workers, self._outlines = workers, outlines
        frames, pixels = source.expected_frames, source.width * source.height
        is_long = frames * (size.width * size.height + _FRAME_OVERHEAD_PIXELS) >= LEAST_PIXELS
        self.processes = (
            workers.kept(_processes) if is_long and pixels <= _MOST_SOURCE_PIXELS else []
        )
        fitting = _OFFERED_PIXELS // (pixels * (1 if source.eight_bit else 4))
        self._offer_size = min(max(fitting, 1), _LARGEST_OFFER)

    def map(
        self, jobs: Iterable[Job], classifier: Classifier, batch: int, may_offer: bool
    ) -> Iterator[tuple[Job, FrameResult | None]]:
        """Yield each job in order, with its result unless it is a repeat.

        Without `may_offer`, the processes are left to other work.
        """
        self._workers.lent = len(self.processes)
        if self.processes and may_offer:
            results = self._with_processes(classifier, batched(jobs, self._offer_size))
        else:
            results = self._workers.map(partial(self._here, classifier), batched(jobs, batch))
        return chain.from_iterable(results)

    def stop_processes(self) -> None:
        """Free their memory and their cores. Any further frames are segmented on threads."""
        while self.processes:
            self.processes.pop().close()
        self._workers.lent = 0

    def _with_processes(
        self, classifier: Classifier, batches: Iterable[list[Job]]
    ) -> Iterator[Results]:
        pending: deque[_Offered | Results] = deque()
        for jobs in batches:
            pending.append(self._offer(classifier, jobs) or self._here(classifier, jobs))
            is_awaited = isinstance(pending[0], _Offered) and not pending[0].future.done()
            if not is_awaited or len(pending) > 2 * SLOTS * len(self.processes):
                yield self._collect(classifier, pending.popleft())
        while pending:
            yield self._collect(classifier, pending.popleft())

    def _here(self, classifier: Classifier, jobs: list[Job]) -> Results:
        def result(job: Job) -> FrameResult:
            return segment(job.frame, job.previous.planes, job.models, classifier, self._outlines)

        with self._workers.timing("mask"):
            return [(job, None if job.is_repeat else result(job)) for job in jobs]

    def _offer(self, classifier: Classifier, jobs: list[Job]) -> _Offered | None:
        new, outlines = [job for job in jobs if not job.is_repeat], self._outlines

        def call() -> Callable[[], list[_Findings]]:
            work = [(job.frame.portable(outlines), job.previous.small, job.models) for job in new]
            return partial(_in_worker, work, classifier, outlines)

        for process in self.processes if new else ():
            if future := process.offer(call):
                return _Offered(jobs, process, future)
        return None

    def _collect(self, classifier: Classifier, batch: _Offered | Results) -> Results:
        if not isinstance(batch, _Offered):
            return batch
        jobs, process, future = batch
        process.wait(future)
        if future.cancelled():  # Then the result, or the error, is to be had here.
            return self._here(classifier, jobs)
        seconds, findings = sum(each.seconds for each in future.result()), iter(future.result())
        self._workers.add_time("mask", seconds / self._workers.threads)
        return [
            (job, None if job.is_repeat else _completed(job, next(findings), classifier))
            for job in jobs
        ]


@contextmanager
def _processes(workers: Workers) -> Iterator[list[WorkerProcess]]:
    """Give half of the cores to workers. Reading, tracking and writing take the other half."""
    with ExitStack() as started:
        processes = start_processes(workers.threads // 2, __name__)
        yield [started.enter_context(closing(process)) for process in processes]


def _in_worker(
    work: list[tuple[WorkingFrame, Image, ModelSet]], classifier: Classifier, outlines: bool
) -> list[_Findings]:
    findings: list[_Findings] = []
    last: WorkingFrame | None = None
    for frame, previous, models in work:
        start = time.perf_counter()
        planes = last.planes if last and last.small is previous else to_planes(previous)
        last = frame
        result = segment(frame, planes, models, classifier, outlines)
        fits = result.fits if result.fits[0].warp else None  # Aligning again would be slow.
        seconds = time.perf_counter() - start
        findings.append(_Findings(result.mask, result.small_mask, result.brightness, fits, seconds))
    return findings


def _completed(job: Job, findings: _Findings, classifier: Classifier) -> FrameResult:
    given = job.frame, partial(to_planes, job.previous.small), job.models, classifier
    mask, small_mask, brightness, fits, _ = findings
    return FrameResult.of(*given, mask, small_mask, brightness, fits)

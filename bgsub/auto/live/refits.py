"""Scenes that are learned beside the frames, and yet take over at a frame fixed beforehand.

So the same frames always give the same masks, however fast the machine is.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

Result = TypeVar("Result")

WORK_PER_FRAME = 100_000
"""Pixels times samples. A refit is given a frame's time for this much: about 15 ms of a core."""

_MARGIN = 1.15


class Refits(Generic[Result]):
    """Runs one job at a time. If frames come too fast for it, each of them waits a little."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="bgsub-refit")
        self._is_alone = threads == 1
        self._future: Future[Result] | None = None
        self._pace = 0.01
        """The seconds that the last job took for each of its frames."""
        self._frames = self._done = 0
        self._started = 0.0

    @property
    def is_idle(self) -> bool:
        return self._future is None

    def start(self, job: Callable[[], Result], work: int) -> None:
        self._frames = frames = -(-work // WORK_PER_FRAME)
        self._done, self._started = 0, time.perf_counter()

        def timed() -> Result:
            start = time.perf_counter()
            result = job()
            self._pace = (time.perf_counter() - start) / frames
            return result

        self._future = self._pool.submit(timed)
        if self._is_alone:
            wait([self._future])

    def step(self) -> Result | None:
        """Count a frame, and return the job's result if it is due at this one."""
        if self._future is None:
            return None
        self._done += 1
        if self._done >= self._frames:
            return self.finish()
        due = self._started + _MARGIN * self._pace * self._done
        wait([self._future], min(max(due - time.perf_counter(), 0), 1.5 * self._pace))
        return None

    def finish(self) -> Result | None:
        """Wait for the job, if there is one."""
        future, self._future = self._future, None
        return None if future is None else future.result()

    def drop(self) -> None:
        self._future = None

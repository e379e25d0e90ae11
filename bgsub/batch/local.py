"""Jobs in processes on this machine."""

import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection

from bgsub.batch.execute import Outcome, failure, run_job
from bgsub.batch.jobs import Job
from bgsub.runtime.workers import available_cores

_SECONDS_TO_TIDY_UP = 3
_CRASH = "its process died, perhaps for lack of memory: lower --jobs, or the job's scale"

# The state of a child process.
_stopping = threading.Event()
_working = threading.Lock()


def run_locally(jobs: Sequence[Job], processes: int) -> Generator[Outcome]:
    """Yield each job's outcome as it ends. The processes share the cores equally."""
    cores = available_cores()
    processes = min(processes, cores, len(jobs))
    context = get_context("spawn")
    lifeline, parents_end = context.Pipe(duplex=False)
    waiting = deque(jobs)
    running: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}

    def start_next(pool: ProcessPoolExecutor | None = None) -> None:
        if not waiting:
            return
        # A pool to each process: when one dies, its pool fails all the jobs that it holds.
        pool = pool or pools.enter_context(ProcessPoolExecutor(1, context, _follow, (lifeline,)))
        job = waiting.popleft()
        threads = min(job.threads or cores, cores // processes)
        running[pool.submit(_work, job, threads)] = job, pool

    with lifeline, ExitStack() as pools, parents_end:
        for _ in range(processes):
            start_next()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                start_next(None if crashed else pool)
                yield failure(job, _CRASH) if crashed else future.result()
        pools.close()


def _follow(lifeline: Connection) -> None:
    """Make this child stop when its parent closes the lifeline, or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        _stopping.set()
        _working.acquire(timeout=_SECONDS_TO_TIDY_UP)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to report.
    threading.Thread(target=watch, daemon=True).start()


def _work(job: Job, threads: int) -> Outcome:
    def stop_if_told(*_: object) -> None:
        if _stopping.is_set():
            raise KeyboardInterrupt

    with _working:
        return run_job(job, threads, stop_if_told)

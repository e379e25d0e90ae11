"""Jobs in processes on this machine."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from multiprocessing import get_context

from bgsub.batch.child import follow, work
from bgsub.batch.execute import Outcome, failure
from bgsub.batch.jobs import Job
from bgsub.runtime.workers import available_cores

# On Windows, Ctrl-C does not break into a wait: it is noticed only between two.
_SECONDS_A_WAIT = 0.2
_CRASH = "its process died, perhaps for lack of memory: lower --jobs, or the job's scale"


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
        pool = pool or pools.enter_context(ProcessPoolExecutor(1, context, follow, (lifeline,)))
        job = waiting.popleft()
        threads = min(job.threads or cores, cores // processes)
        running[pool.submit(work, job, threads)] = job, pool

    with lifeline, ExitStack() as pools, parents_end:
        for _ in range(processes):
            start_next()
        while running:
            for future in wait(running, _SECONDS_A_WAIT, FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                start_next(None if crashed else pool)
                yield failure(job, _CRASH) if crashed else future.result()
        pools.close()

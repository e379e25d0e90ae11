"""Read a clip's frames side by side, and tell in their order which of them need judging."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from bgsub.arrays import Image, Mask
from bgsub.auto.judge.judge import Judge
from bgsub.auto.planes import Planes, gaps_in
from bgsub.auto.repeats import Repeats
from bgsub.auto.route import Task
from bgsub.auto.samples import Sampler
from bgsub.runtime.workers import batch_for, batched


class Sighting(NamedTuple):
    task: Task
    image: Callable[[], Image]
    """The whole picture, made at most once."""
    small: tuple[Planes, Mask | None] | None = None
    """At the working size, with its unobserved pixels. None if it repeats the last one."""


def sighted(
    tasks: Iterator[Task], sampler: Sampler, judge: Judge, stride: int
) -> Iterator[Sighting]:
    """While nothing is new, only one frame in `stride` is looked at."""
    workers, repeats = sampler.workers, Repeats(judge)

    def read(seen: Sighting) -> tuple[Planes, Mask | None]:
        with workers.timing("read"):
            small = sampler.view.read(seen.task.frame, seen.image)
            return sampler.planes(small), gaps_in(small)

    if not sampler.source.eight_bit:  # Each frame may have gaps of its own.
        tasks = (task._replace(noise=None) for task in tasks)
    unread = (Sighting(task, cache(task.frame.pixels)) for task in tasks)
    groups, batch = batched(unread, stride), batch_for(sampler.source.width, sampler.source.height)
    for group, last in workers.map(lambda group: (group, read(group[-1])), groups, batch):
        if stride > 1 and repeats.end_with_repeat(len(group), last[0], group[-1].task.noise):
            yield from group
            continue
        for seen in group:
            small = last if seen is group[-1] else read(seen)
            is_repeat = repeats.is_repeat(small[0], seen.task.noise)
            yield seen if is_repeat else seen._replace(small=small)

"""The default method on a recorded clip: sample it, choose a route, and judge every frame."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from bgsub.arrays import Image, Mask
from bgsub.auto.camera.behaviour import Camera
from bgsub.auto.doubts import Glimpse, doubt_from
from bgsub.auto.fixed_camera import FixedRoute
from bgsub.auto.moving_camera import CannotFollowError, MovingRoute
from bgsub.auto.planes import WHITE, Planes, gaps_in, to_image
from bgsub.auto.repeats import Repeats
from bgsub.auto.route import Route, Task
from bgsub.auto.samples import Sampler
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.verdict import SPECK, Verdict, separated
from bgsub.auto.windows import LONGEST_WINDOW, SAMPLES, Samples
from bgsub.media.limits import require_frames
from bgsub.media.source import Source
from bgsub.runtime.memory import require_memory
from bgsub.runtime.progress import Progress
from bgsub.runtime.workers import Workers
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.separation.doubt import Doubt
from bgsub.separation.view import View
from bgsub.settings.plan import AutoPlan
from bgsub.solvers.piecewise import find_switches

_BYTES_PER_SAMPLE = 40
_GLIMPSES = 100
"""The frames from which a run judges its own masks."""


class _Seen(NamedTuple):
    task: Task
    image: Callable[[], Image]
    planes: Planes
    gaps: Mask | None
    is_watched: bool


class AutoFit(FittedClip):
    """The weighted colour model, with the learned judge."""

    def __init__(
        self,
        source: Source,
        plan: AutoPlan,
        workers: Workers,
        progress: Progress,
        sampling: type[Sampler] = Sampler,
    ) -> None:
        self._source, self._workers = source, workers
        frames = source.expected_frames
        window = min(max(frames, 8), LONGEST_WINDOW) if plan.window == "auto" else plan.window
        self._view = view = View(source.width, source.height, plan.view, SPECK)
        needed = _BYTES_PER_SAMPLE * min(SAMPLES, frames) * view.width * view.height
        require_memory(needed, f"a background of {view.width} × {view.height}", "lower --scale")

        self._sampler = sampler = sampling(source, view, window, plan.scene.stages.colour, workers)
        with workers.timing("read"):
            first = next(sampler.gather(progress))
        require_frames(source.name, len(first.images))
        self._learner = learner = SceneLearner(
            plan.scene, workers, lambda step: progress("solve", step.iteration, None)
        )
        self._route = _choose_route(sampler, first, learner, plan, progress)
        camera = "moving" if isinstance(self._route, MovingRoute) else "fixed"
        self._subject_stays = camera == "moving" or plan.plate is not None
        self.chosen = view.chosen | learner.chosen | {"window": window, "camera": camera}
        self.solution, self.doubt = learner.solution, self._route.doubt
        self.background = self._picture(self._route.background)

    def frames(self) -> Iterator[SeparatedFrame]:
        numbers, levels = array("q"), array("f")
        glimpses, verdict = [], None
        for seen, new in self._workers.map(self._judge, self._sightings()):
            verdict = new or verdict
            assert verdict  # the first frame is never a repeat
            numbers.append(seen.task.frame.number)
            levels.append(verdict.sight.brightness / WHITE)
            if seen.is_watched:
                residual = verdict.sight.draw_residual()
                glimpses.append(Glimpse.of(verdict.found, residual, self._view.roi))
            mask = verdict.mask.copy()  # the caller may draw on it
            yield separated(seen.task.frame, seen.image, mask, verdict, self._source.colour)
        self.light_switches = [numbers[index] for index in find_switches(levels)]
        size = self._source.width, self._source.height
        self.doubt = self._route.doubt or doubt_from(glimpses, *size, self._subject_stays)
        self.solution = self._learner.solution
        if self._route.panorama is not None:
            self.panorama = to_image(self._route.panorama, self._source.colour)

    def _sightings(self) -> Iterator[tuple[_Seen, bool]]:
        """Read the frames side by side, and tell in their order which are repeats."""
        repeats = Repeats(self._learner.judge)
        for seen in self._workers.map(self._read, enumerate(self._route.looks())):
            with self._workers.timing("mask"):
                is_repeat = repeats.is_repeat(seen.planes, seen.task.noise)
            yield seen, is_repeat

    def _read(self, numbered: tuple[int, Task]) -> _Seen:
        index, task = numbered
        with self._workers.timing("read"):
            image = cache(task.frame.pixels)
            small = self._view.read(task.frame, image)
            is_watched = index % (1 + self._source.expected_frames // _GLIMPSES) == 0
            return _Seen(task, image, self._sampler.planes(small), gaps_in(small), is_watched)

    def _judge(self, sighting: tuple[_Seen, bool]) -> tuple[_Seen, Verdict | None]:
        seen, is_repeat = sighting
        if is_repeat and self._source.eight_bit:
            return seen, None
        with self._workers.timing("mask"):
            sight = seen.task.look(seen.planes, seen.gaps)
            gaps = None if self._source.eight_bit else gaps_in(seen.image())
            return seen, Verdict(sight, self._learner.judge, self._view, gaps)

    def _picture(self, planes: Planes) -> Image:
        return self._view.enlarge(to_image(planes, self._source.colour))


def _choose_route(
    sampler: Sampler, first: Samples, learner: SceneLearner, plan: AutoPlan, progress: Progress
) -> Route:
    camera = sampler.camera(first)
    may_follow = plan.camera == "auto" and plan.plate is None and plan.scene.stages.align
    if plan.camera != "moving" and not (may_follow and camera is Camera.TRAVELS):
        return FixedRoute(sampler, first, camera, learner, plan)
    if camera is not Camera.BLANK:
        with suppress(CannotFollowError):
            return MovingRoute(sampler, first, learner, progress)
    route = FixedRoute(sampler, first, Camera.STANDS, learner, plan)
    route.doubt = Doubt(
        "camera-lost",
        "the view has too little that holds still to follow the camera by, so it is taken to be "
        "fixed: use --frames to keep to a part in which it is",
        frames=sampler.span(0),
    )
    return route

"""The default method on a recorded clip: sample it, choose a route, and judge every frame."""

from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Image, as_unit
from bgsub.auto.camera.behaviour import Camera
from bgsub.auto.doubts import Glimpse, doubt_from
from bgsub.auto.fixed_camera import FixedRoute
from bgsub.auto.moving_camera import CannotFollowError, MovingRoute
from bgsub.auto.planes import WHITE, Planes, gaps_in, to_image
from bgsub.auto.route import Look, Route
from bgsub.auto.samples import Sampler
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.windows import SAMPLES, Samples
from bgsub.media.limits import require_frames
from bgsub.media.source import Frame, Source
from bgsub.runtime.memory import require_memory
from bgsub.runtime.progress import Progress, tracked
from bgsub.runtime.workers import Workers
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.separation.doubt import Doubt
from bgsub.separation.view import View
from bgsub.settings.plan import AutoPlan
from bgsub.solvers.piecewise import find_switches

_SPECK = 3
"""Pixels at the working size: the default of --min-area."""
_LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become scenery."""
_BYTES_PER_SAMPLE = 40
_GLIMPSES = 100
"""The frames from which a run judges its own masks."""


class _Judged(NamedTuple):
    frame: SeparatedFrame
    brightness: float
    glimpse: Glimpse | None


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
        window = min(max(frames, 8), _LONGEST_WINDOW) if plan.window == "auto" else plan.window
        self._view = view = View(source.width, source.height, plan.view, _SPECK)
        needed = _BYTES_PER_SAMPLE * min(SAMPLES, frames) * view.width * view.height
        require_memory(needed, f"a background of {view.width} × {view.height}", "lower --scale")

        self._sampler = sampler = sampling(source, view, window, plan.scene.stages.colour, workers)
        with workers.timing("read"):
            first = next(
                sampler.gather(tracked(source.frames(), progress, "read", min(window, frames)))
            )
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
        glimpses = []
        for frame, brightness, glimpse in self._workers.map(
            self._judge, enumerate(self._route.looks())
        ):
            numbers.append(frame.number)
            levels.append(brightness / WHITE)
            if glimpse:
                glimpses.append(glimpse)
            yield frame
        self.light_switches = [numbers[index] for index in find_switches(levels)]
        size = self._source.width, self._source.height
        self.doubt = self._route.doubt or doubt_from(glimpses, *size, self._subject_stays)
        self.solution = self._learner.solution
        if self._route.panorama is not None:
            self.panorama = to_image(self._route.panorama, self._source.colour)

    def _judge(self, task: tuple[int, tuple[Frame, Look]]) -> _Judged:
        index, (frame, look) = task
        with self._workers.timing("read"):
            image = frame.pixels()
        with self._workers.timing("mask"):
            small = self._view.shrink(image)
            sight = look(self._sampler.planes(small), gaps_in(small))
            found = self._view.restrict(self._learner.judge.mask(sight.belief))
            mask = self._view.enlarge_mask(found)
            if (gaps := gaps_in(image)) is not None:
                mask = mask & ~gaps
            is_watched = index % (1 + self._source.expected_frames // _GLIMPSES) == 0
            glimpse = (
                Glimpse.of(found, sight.draw_residual(), self._view.roi) if is_watched else None
            )

        def draw_background() -> Image:
            return self._picture(sight.draw_background())

        def draw_foreground() -> Image:
            layer = np.zeros(image.shape, np.float32)
            layer[mask] = as_unit(image[mask]) - draw_background()[mask]
            return layer

        separated = SeparatedFrame(
            frame.number, frame.time, image, mask, draw_background, draw_foreground
        )
        return _Judged(separated, sight.brightness, glimpse)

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

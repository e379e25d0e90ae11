"""The driver for recorded clips: a scene for each window, and each frame judged by the nearest."""

from array import array
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Image, as_unit
from bgsub.auto.planes import WHITE, Planes, to_image, to_planes
from bgsub.auto.samples import SAMPLES, Windows
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.scene.scene import Scene, Sight, best_sight
from bgsub.media.limits import MIN_FRAMES, require_frames
from bgsub.media.source import Frame, Source
from bgsub.runtime.jit import timing_kernels
from bgsub.runtime.memory import require_memory
from bgsub.runtime.progress import Progress, tracked
from bgsub.runtime.workers import Workers
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.separation.regions import fill_holes
from bgsub.separation.view import View
from bgsub.settings.plan import AutoPlan
from bgsub.solvers.piecewise import find_switches
from bgsub.solvers.solution import Step

HOLE = 0.003
"""Of the frame. A smaller hole in an object is a part that happens to match the background."""

_SPECK = 0.0001
"""Of the frame: the default of --min-area."""
_LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become scenery."""
_BYTES_PER_SAMPLE = 32


class _Task(NamedTuple):
    frame: Frame
    scenes: list[Scene]
    next_scenes: list[Scene]
    next_share: float


class AutoFit(FittedClip):
    """The weighted colour model, with the mask stage."""

    def __init__(
        self, source: Source, plan: AutoPlan, workers: Workers, progress: Progress
    ) -> None:
        self._source, self._workers, self._progress = source, workers, progress
        frames = source.expected_frames
        speck = max(round(_SPECK * source.width * source.height), 4)
        window = min(max(frames, 8), _LONGEST_WINDOW) if plan.window == "auto" else plan.window
        self._windows, self._stages = Windows(frames, window), plan.scene.stages
        self._view = view = View(source.width, source.height, plan.view, speck)
        needed = _BYTES_PER_SAMPLE * min(SAMPLES, frames) * view.width * view.height
        require_memory(needed, f"a background of {view.width} × {view.height}", "lower --scale")

        self._learner = SceneLearner(plan.scene, workers, self._report)
        self.warnings = []
        read = tracked(source.frames(), progress, "read", min(window, frames))
        with workers.timing("read"):
            images = next(self._windows.gather(read, self._sample, workers))
        require_frames(source.name, len(images))
        self._first_scenes = self._fit(images)
        self.chosen = view.chosen | self._learner.chosen | {"window": window}
        self.background = self._picture(self._first_scenes[0].light.background)

    def frames(self) -> Iterator[SeparatedFrame]:
        numbers, brightness = array("q"), array("f")
        for frame, level in self._workers.map(self._separate, self._tasks()):
            numbers.append(frame.number)
            brightness.append(level / WHITE)
            yield frame
        self.light_switches = [numbers[index] for index in find_switches(brightness)]

    def _fit(self, images: list[Image]) -> list[Scene]:
        with timing_kernels(self._workers, "solve"):
            scenes = self._learner.learn(images)
        self.solution = self._learner.solution
        if self._learner.lost:
            self.warnings = [
                "the view changes too often for one background: lower --window, "
                "or use --frames to keep to a part in which the camera stands still"
            ]
        return scenes

    def _later_scenes(self) -> Iterator[list[Scene]]:
        scenes = self._first_scenes
        gathered = self._windows.gather(self._source.frames(), self._sample, self._workers)
        for images in islice(gathered, 1, None):
            if len(images) >= MIN_FRAMES:  # a damaged video may end early
                scenes = self._fit(images)
            yield scenes

    def _tasks(self) -> Iterator[_Task]:
        later = self._later_scenes()
        window, scenes = 0, self._first_scenes
        next_scenes = next(later) if self._windows.count > 1 else []
        for index, frame in enumerate(self._source.frames()):
            wanted, share = self._windows.place(index)
            while window < wanted:
                window, scenes, next_scenes = window + 1, next_scenes, next(later)
            yield _Task(frame, scenes, next_scenes, share)

    def _sample(self, frame: Frame) -> Image:
        return self._view.shrink(frame.pixels())

    def _report(self, step: Step) -> None:
        self._progress("solve", step.iteration, None)

    def _separate(self, task: _Task) -> tuple[SeparatedFrame, float]:
        with self._workers.timing("read"):
            image = task.frame.pixels()
        with self._workers.timing("mask"):
            planes = to_planes(self._view.shrink(image), self._stages.colour)
            belief, draw_planes, brightness = _look(task, planes, image.dtype == np.uint8)
            found = belief > 0
            if self._stages.cleanup:
                found = fill_holes(found, HOLE * found.size)
            mask = self._view.finish(found)
            if image.dtype != np.uint8:
                mask &= ~np.isnan(np.atleast_3d(image)).any(2)

        def draw_background() -> Image:
            return self._picture(draw_planes())

        def draw_foreground() -> Image:
            layer = np.zeros(image.shape, np.float32)
            layer[mask] = as_unit(image[mask]) - draw_background()[mask]
            return layer

        number, time = task.frame.number, task.frame.time
        frame = SeparatedFrame(number, time, image, mask, draw_background, draw_foreground)
        return frame, brightness

    def _picture(self, planes: Planes) -> Image:
        return self._view.enlarge(to_image(planes, self._source.colour))


def _look(task: _Task, planes: Planes, complete: bool) -> Sight:
    """Fade from one window's scene to the next."""
    unobserved = None if complete else np.isnan(planes[0])
    if task.next_share in (0, 1):
        return best_sight(task.next_scenes if task.next_share else task.scenes, planes, unobserved)
    this, following = (best_sight(s, planes, unobserved) for s in (task.scenes, task.next_scenes))
    return this.faded(following, task.next_share)

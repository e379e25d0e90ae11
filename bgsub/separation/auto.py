"""The auto preset: a scene for each window, and each frame judged against the nearest."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from bgsub.arrays import Image, as_unit
from bgsub.jit import timing_kernels
from bgsub.masks.planes import WHITE, Planes, to_image, to_planes
from bgsub.masks.regions import fill_holes
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.source import Frame, Source
from bgsub.progress import Progress, tracked
from bgsub.scene.scene import Scene, Sight
from bgsub.separation.auto_scene import Fitted, SceneFitter
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.separation.view import View
from bgsub.separation.windows import Windows
from bgsub.settings import Settings
from bgsub.solvers.piecewise import find_switches
from bgsub.solvers.solution import Step
from bgsub.workers import Workers

HOLE = 0.003
"""Of the frame. A smaller hole in an object is a part that happens to match the background."""

_SPECK = 0.0001
"""Of the frame: the default of --min-area."""
_LONGEST_WINDOW = 7500
"""Five minutes at 25 frames a second: what stays for most of that has become scenery."""
_SHORTEST_WINDOW = 16
_STALE = 0.1
_LOST = 0.25
"""A scene that marks this much more of a frame than another does has lost sight of it."""


class _Task(NamedTuple):
    frame: Frame
    near: Scene
    far: Scene | None
    far_share: float


class AutoFit(FittedClip):
    """The weighted colour model, with the mask stage."""

    def __init__(
        self, source: Source, settings: Settings, workers: Workers, progress: Progress
    ) -> None:
        self._source, self._workers, self._progress = source, workers, progress
        self.warnings = []
        if settings.min_area == "auto":
            settings = settings.replace(min_area=round(_SPECK * source.width * source.height))
        self._view = View(source, settings)
        settings = settings.replace(scale=self._view.scale)
        self._windows, self._fitter, first = self._choose_windows(settings)
        self._first_scene, self.solution = first.scene, first.solution
        self.settings = self._fitter.settings.replace(window=self._windows.length)
        self.background = self._picture(first.scene.light.background)

    def refit(self, settings: Settings) -> Self:
        return type(self)(self._source, settings, self._workers, self._progress)

    def frames(self) -> Iterator[SeparatedFrame]:
        numbers, brightness = [], []
        for frame, level in self._workers.map(self._separate, self._tasks()):
            numbers.append(frame.number)
            brightness.append(level / WHITE)
            yield frame
        self.light_switches = [numbers[index] for index in find_switches(brightness)]

    def _choose_windows(self, settings: Settings) -> tuple[Windows, SceneFitter, Fitted]:
        """Fit the first window. Unless its length is given, halve it while one scene is too few."""
        frames, given = self._source.expected_frames, settings.window
        length = given if isinstance(given, int) else max(8, min(frames, _LONGEST_WINDOW))
        longest = tried = self._fit_first(Windows(frames, length), settings)
        while given == "auto" and tried[2].stale > _STALE:
            length //= 2
            if length < _SHORTEST_WINDOW:
                self.warnings.append(
                    "no background fits this clip for long: cut out the parts in which the "
                    "camera moves, with --frames"
                )
                return longest
            tried = self._fit_first(Windows(frames, length), settings)
        return tried

    def _fit_first(
        self, windows: Windows, settings: Settings
    ) -> tuple[Windows, SceneFitter, Fitted]:
        fitter = SceneFitter(settings, self._workers, self._report)
        expected = min(windows.length, windows.frames)
        frames = tracked(self._source.frames(), self._progress, "read", expected)
        with self._workers.timing("read"):
            images = next(windows.gather(frames, self._sample, self._workers))
        with timing_kernels(self._workers, "solve"):
            return windows, fitter, fitter.fit(images)

    def _later_scenes(self) -> Iterator[Scene]:
        scene = self._first_scene
        gathered = self._windows.gather(self._source.frames(), self._sample, self._workers)
        for images in islice(gathered, 1, None):
            if len(images) >= MIN_FRAMES:  # a damaged video may end early
                with timing_kernels(self._workers, "solve"):
                    scene, solution, _ = self._fitter.fit(images)
                if not solution.converged:
                    self.solution = solution
            yield scene

    def _tasks(self) -> Iterator[_Task]:
        later = self._later_scenes()
        window, first = 0, self._first_scene
        second = next(later) if self._windows.count > 1 else None
        for index, frame in enumerate(self._source.frames()):
            wanted, share = self._windows.place(index)
            while second and window < wanted:
                window, first, second = window + 1, second, next(later)
            if second and share > 0.5:
                yield _Task(frame, second, first, 1 - share)
            else:
                yield _Task(frame, first, second, share)

    def _sample(self, frame: Frame) -> Image:
        return self._view.shrink(frame.pixels())

    def _report(self, step: Step) -> None:
        self._progress("solve", step.iteration, None)

    def _separate(self, task: _Task) -> tuple[SeparatedFrame, float]:
        with self._workers.timing("read"):
            image = task.frame.pixels()
        with self._workers.timing("mask"):
            planes = to_planes(self._view.shrink(image), bool(self.settings.colour))
            belief, draw_planes, brightness = _look(task, planes, image.dtype == np.uint8)
            found = belief > 0
            if self.settings.cleanup:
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
        return SeparatedFrame(
            number, time, image, mask, draw_background, draw_foreground
        ), brightness

    def _picture(self, planes: Planes) -> Image:
        return self._view.enlarge(to_image(planes, self._source.colour))


def _look(task: _Task, planes: Planes, complete: bool) -> Sight:
    """Fade from one window's scene to the next, unless one of them has lost sight of the frame."""
    unobserved = None if complete else np.isnan(planes[0])
    near = task.near.look(planes, unobserved)
    if task.far is None or (task.far_share == 0 and near.coverage < _LOST):
        return near
    far, share = task.far.look(planes, unobserved), task.far_share
    if abs(near.coverage - far.coverage) > _LOST:
        return min(near, far, key=lambda sight: sight.coverage)
    return Sight(
        near.belief + share * (far.belief - near.belief),
        lambda: (1 - share) * near.draw_background() + share * far.draw_background(),
        near.brightness + share * (far.brightness - near.brightness),
    )

"""The route of a camera that stays put: a scene for each window, and fades between them."""

from collections.abc import Iterator
from functools import partial

from bgsub.arrays import Mask
from bgsub.auto.camera.behaviour import Camera
from bgsub.auto.planes import Planes
from bgsub.auto.route import Task
from bgsub.auto.samples import Sampler
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.sight import Sight
from bgsub.auto.viewpoints import Viewpoint, ViewpointFinder, best_sight, steady_noise
from bgsub.auto.windows import Samples
from bgsub.errors import InputError
from bgsub.media.limits import MIN_FRAMES
from bgsub.runtime.jit import timing_kernels
from bgsub.separation.doubt import Doubt
from bgsub.settings.plan import AutoPlan


class FixedRoute:
    """Each frame is judged by the scenes of the one or two windows whose middles are nearest."""

    def __init__(
        self,
        sampler: Sampler,
        first: Samples,
        camera: Camera,
        learner: SceneLearner,
        plan: AutoPlan,
    ) -> None:
        self._sampler, self._learner, self._plan = sampler, learner, plan
        self._plate = None if plan.plate is None else sampler.plate(plan.plate)
        self.doubt: Doubt | None = None
        self.panorama: Planes | None = None
        self._first_viewpoints = self._learn(first, camera, 0)
        self.background = self._first_viewpoints[0].background

    def looks(self, span: range | None = None) -> Iterator[Task]:
        """Read the clip once more, or only the frames at a span of positions."""
        source, windows = self._sampler.source, self._sampler.windows
        window = windows.place(span.start)[0] if span else 0
        later = self._viewpoints_from(window)
        viewpoints, next_viewpoints = next(later), next(later, [])
        for index, frame in source.frames_at(span) if span else enumerate(source.frames()):
            wanted, share = windows.place(index)
            while window < wanted:
                window, viewpoints, next_viewpoints = window + 1, next_viewpoints, next(later)
            noise = steady_noise(next_viewpoints if share > 0.5 else viewpoints)
            yield Task(frame, partial(self._look, viewpoints, next_viewpoints, share), noise)

    def _look(
        self,
        viewpoints: list[Viewpoint],
        following: list[Viewpoint],
        share: float,
        frame: Planes,
        hidden: Mask | None,
    ) -> Sight:
        sight = partial(best_sight, judge=self._learner.judge, frame=frame, hidden=hidden)
        if share in (0, 1):
            return sight(following if share else viewpoints)
        return sight(viewpoints).faded(sight(following), share)

    def _viewpoints_from(self, start: int) -> Iterator[list[Viewpoint]]:
        viewpoints = self._first_viewpoints
        if not start:
            yield viewpoints
        for window, samples in enumerate(self._sampler.gather(start or 1), start or 1):
            if len(samples.images) >= MIN_FRAMES:  # a damaged video may end early
                viewpoints = self._learn(samples, self._sampler.camera(samples), window)
            yield viewpoints

    def _learn(self, samples: Samples, camera: Camera, window: int) -> list[Viewpoint]:
        stages, workers = self._plan.scene.stages, self._sampler.workers
        finder = ViewpointFinder(self._learner, stages.colour, workers)
        with timing_kernels(workers, "solve"):
            viewpoints = finder.find(
                samples.images, stages.align and camera in (Camera.SHAKES, Camera.TRAVELS)
            )
            if self._plate is not None:
                viewpoints = self._mended(viewpoints, self._plate, insist=window == 0)
        if self.doubt is None and (finder.lost or camera is Camera.TRAVELS):
            self.doubt = self._moved(camera, self._sampler.span(window))
        return viewpoints

    def _mended(self, viewpoints: list[Viewpoint], plate: Planes, insist: bool) -> list[Viewpoint]:
        mended = [viewpoint.with_plate(plate) for viewpoint in viewpoints]
        if insist and not any(mended):
            raise InputError(
                f"{self._plan.plate} shows another view than the clip: "
                "give --plate a picture that this camera took from the same place"
            )
        return [better or viewpoint for better, viewpoint in zip(mended, viewpoints, strict=True)]

    def _moved(self, camera: Camera, frames: tuple[int, int]) -> Doubt:
        if camera is Camera.TRAVELS:
            cause, remedy = "the camera moves", "use --camera moving"
            remedy += " without --plate" if self._plan.plate else ""
        else:
            cause, remedy = "the view changes too often for one background", "lower --window"
        message = (
            f"in frames {frames[0]} to {frames[1]} {cause}: {remedy}, "
            "or use --frames to keep to a part in which the camera stands still"
        )
        return Doubt("camera-moved", message, frames=frames)

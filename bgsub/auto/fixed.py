"""The route of a camera that stays put: a scene for each window, and fades between them."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from bgsub.arrays import Mask
from bgsub.auto.camera.verdict import Camera
from bgsub.auto.planes import Planes
from bgsub.auto.posts import Post, PostFinder, best_sight
from bgsub.auto.route import Look
from bgsub.auto.samples import Sampler
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.sight import Sight
from bgsub.auto.windows import Samples
from bgsub.errors import InputError
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.source import Frame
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
        self._first_posts = self._learn(first, camera, 0)
        self.background = self._first_posts[0].background

    def looks(self) -> Iterator[tuple[Frame, Look]]:
        later, windows = self._later_posts(), self._sampler.windows
        window, posts = 0, self._first_posts
        next_posts = next(later) if windows.count > 1 else []
        for index, frame in enumerate(self._sampler.source.frames()):
            wanted, share = windows.place(index)
            while window < wanted:
                window, posts, next_posts = window + 1, next_posts, next(later)
            yield frame, partial(self._look, posts, next_posts, share)

    def _look(
        self,
        posts: list[Post],
        following: list[Post],
        share: float,
        frame: Planes,
        hidden: Mask | None,
    ) -> Sight:
        sight = partial(best_sight, judge=self._learner.judge, frame=frame, hidden=hidden)
        if share in (0, 1):
            return sight(following if share else posts)
        return sight(posts).faded(sight(following), share)

    def _later_posts(self) -> Iterator[list[Post]]:
        posts = self._first_posts
        for window, samples in islice(enumerate(self._sampler.gather()), 1, None):
            if len(samples.images) >= MIN_FRAMES:  # a damaged video may end early
                posts = self._learn(samples, self._sampler.camera(samples), window)
            yield posts

    def _learn(self, samples: Samples, camera: Camera, window: int) -> list[Post]:
        stages, workers = self._plan.scene.stages, self._sampler.workers
        finder = PostFinder(self._learner, stages.colour, workers)
        with timing_kernels(workers, "solve"):
            posts = finder.find(
                samples.images, stages.align and camera in (Camera.SHAKES, Camera.TRAVELS)
            )
            if self._plate is not None:
                posts = self._mended(posts, self._plate, insist=window == 0)
        if self.doubt is None and (finder.lost or camera is Camera.TRAVELS):
            self.doubt = self._moved(camera, self._sampler.span(window))
        return posts

    def _mended(self, posts: list[Post], plate: Planes, insist: bool) -> list[Post]:
        mended = [post.with_plate(plate) for post in posts]
        if insist and not any(mended):
            raise InputError(
                f"{self._plan.plate} shows another view than the clip: "
                "give --plate a picture that this camera took from the same place"
            )
        return [better or post for better, post in zip(mended, posts, strict=True)]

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

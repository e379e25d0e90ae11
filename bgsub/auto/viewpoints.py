"""The scenes of a camera that stays where it is, though it may shake or be turned once."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.camera.anchor import Anchor
from bgsub.auto.camera.behaviour import is_nudged
from bgsub.auto.camera.canvas import Canvas
from bgsub.auto.judge.candidates import surprise
from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes, gaps_in, grid_shape, patched, resized, to_planes
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.plate import mended
from bgsub.auto.scene.scene import Scene
from bgsub.auto.scene.weights import changes
from bgsub.auto.sight import Sight, TouchUp, best_of, look
from bgsub.media.limits import MIN_FRAMES
from bgsub.runtime.workers import Workers

_MOST_SPLITS = 2
_STRANGE = 0.4
"""The share of a sample that must differ from the scene, and not move, to be another view."""
_UNLIKE = 5.0
"""Deviations."""
_STILL = 3.0
"""Levels of change between coarse samples."""


class Viewpoint(NamedTuple):
    """One place from which the camera looks."""

    scene: Scene
    shake: tuple[Anchor, Canvas] | None

    @property
    def background(self) -> Planes:
        """As the camera sees it at rest."""
        if self.shake is None:
            return self.scene.shown()
        return self.shake[1].warp().to_frame(self.scene.shown())

    def with_plate(self, plate: Planes) -> "Viewpoint | None":
        """Mend the scene from a picture of it; None if that shows another view."""
        if self.shake is not None:
            anchor, canvas = self.shake
            plate = canvas.warp(anchor.motion_to(plate[0])).to_view(plate)
        scene = mended(self.scene, plate)
        return None if scene is None else Viewpoint(scene, self.shake)

    def showing(self, frame: Planes, place: Mask) -> "Viewpoint":
        """Make the scene show a place as a frame does."""
        if self.shake is not None:
            warp = self.shake[1].warp(self.shake[0].motion_to(frame[0]))
            frame, place = warp.to_view(frame), warp.footprint(~place)
        light = self.scene.light
        lit = light.expect(frame, ~place)
        gain = (lit.brightness + 1) / (float(light.background[0].mean()) + 1)
        background = np.where(
            place, light.background + (frame - lit.planes) / gain, light.background
        )
        scene = self.scene._replace(light=Light(background, light.modes, light.follow))
        return Viewpoint(scene, self.shake)

    def knocked(self, frame: Planes) -> "Viewpoint | None":
        """Begin to align frames with the scene, if this one shows that the camera has moved."""
        view = self.scene.light.background[0]
        if self.shake is not None or not is_nudged(view, patched(frame[0])):
            return None
        return Viewpoint(self.scene, (Anchor([view], Workers(1)), Canvas.around([], view.shape)))

    def look(
        self, judge: Judge, frame: Planes, hidden: Mask | None, touch_up: TouchUp | None = None
    ) -> Sight:
        """Compare a frame with the scene. `touch_up` serves only a view that does not shake."""
        if self.shake is None:
            return look(self.scene, judge, frame, None, hidden, touch_up)
        anchor, canvas = self.shake
        warp = canvas.warp(anchor.motion_to(patched(frame[0])))
        return look(self.scene, judge, frame, warp, hidden)


def best_sight(
    viewpoints: Sequence[Viewpoint], judge: Judge, frame: Planes, hidden: Mask | None
) -> Sight:
    """Look from whichever viewpoint fits the frame."""
    return best_of([partial(viewpoint.look, judge, frame, hidden) for viewpoint in viewpoints])


def steady_noise(viewpoints: Sequence[Viewpoint]) -> Noise | None:
    """Return the noise at each pixel of the frames, unless the view shakes or changes."""
    first, *others = viewpoints
    return None if others or first.shake else first.scene.noise


class ViewpointFinder:
    """Learns a scene from a window's samples, and another for each view that it leaves out."""

    def __init__(self, learner: SceneLearner, colour: bool, workers: Workers) -> None:
        self.lost = False
        """Whether some stretch of samples has fitted no scene."""
        self._learner, self._colour, self._workers = learner, colour, workers

    def find(
        self, images: Sequence[Image], shakes: bool, splits: int = _MOST_SPLITS
    ) -> list[Viewpoint]:
        viewpoint, samples = self._learn(images, shakes)
        others = list(compress(images, _strange(samples, viewpoint.scene, self._workers)))
        del samples
        if len(others) < MIN_FRAMES:
            return [viewpoint]
        half, find = len(images) // 2, partial(self.find, shakes=shakes, splits=splits - 1)
        if not splits or half < MIN_FRAMES:
            self.lost = True
            return [viewpoint]
        if len(others) > half:  # no one view has a majority
            return find(images[:half]) + find(images[half:])
        return [viewpoint, *find(others)]

    def one(self, images: Sequence[Image], shakes: bool) -> Viewpoint:
        """Learn the commonest view alone."""
        return self._learn(images, shakes)[0]

    def _learn(self, images: Sequence[Image], shakes: bool) -> tuple[Viewpoint, Array]:
        workers, shape = self._workers, images[0].shape[:2]
        samples, gaps = np.empty((len(images), 3, *shape), np.float32), list(map(gaps_in, images))
        workers.each(
            lambda at: np.copyto(samples[at], to_planes(images[at], self._colour)), len(images)
        )
        seen, shake = None, None
        if shakes:
            samples = patched(samples)
            anchor = Anchor(list(samples[:, 0]), workers)
            motions = list(workers.map(anchor.motion_to, samples[:, 0]))
            shake = anchor, Canvas.around(motions, shape)
            samples, seen = shake[1].lay(list(samples), motions, gaps, workers)
        elif any(gap is not None for gap in gaps):
            seen = ~np.isnan(samples[:, 0])
        scene = self._learner.learn(samples, seen)
        return Viewpoint(scene, shake), samples


def _strange(samples: Array, scene: Scene, workers: Workers) -> list[bool]:
    """Mark the samples in which much of the view is unlike the scene, and yet does not move."""
    shape, noise = grid_shape(samples.shape, 80 * 60), scene.noise.at_rest()

    def is_strange(at: int) -> bool:
        squares = surprise(samples[at], scene.light.expect(samples[at]).planes, noise)
        unlike, before = resized(squares, shape) > _UNLIKE**2, max(at - 1, 0)
        change = changes(resized(samples[before : at + 2, 0], shape))[at - before]
        return bool(np.mean(unlike & (change < _STILL)) > _STRANGE)

    if not any(list(workers.map(is_strange, range(1, len(samples), MIN_FRAMES)))):
        return [False] * len(samples)
    return list(workers.map(is_strange, range(len(samples))))

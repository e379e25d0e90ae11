"""The route of a travelling camera: a scene for each key view, from all the frames that saw it."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.behaviour import is_sound
from bgsub.auto.camera.canvas import Canvas
from bgsub.auto.camera.landmarks import Landmarks
from bgsub.auto.camera.lens import Lens, lens_of
from bgsub.auto.camera.motion import Motion
from bgsub.auto.camera.panorama import Tile, stitched
from bgsub.auto.camera.tracker import Fix, Key
from bgsub.auto.planes import Planes, gaps_in, patched
from bgsub.auto.route import Task
from bgsub.auto.samples import Sampler
from bgsub.auto.scene.learner import SceneLearner
from bgsub.auto.scene.scene import Scene
from bgsub.auto.sight import Sight, blind, look
from bgsub.auto.stretch import Sample, Stretch, follow
from bgsub.auto.windows import Samples
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.numbering import spans
from bgsub.runtime.jit import timing_kernels
from bgsub.runtime.progress import Progress, tracked
from bgsub.separation.doubt import Doubt

_SAMPLES = 20
_LEAST_OVERLAP = 0.2
_MOST_ZOOM = 1.5
"""A sample from much further out is too blurred to serve."""
_SCENES_HELD = 8


class _Mosaic(NamedTuple):
    scene: Scene
    canvas: Canvas


class MovingRoute:
    """Tracks a stretch of the clip, and then reads it again to judge it."""

    def __init__(
        self, sampler: Sampler, first: Samples, learner: SceneLearner, progress: Progress
    ) -> None:
        self._sampler, self._learner = sampler, learner
        self.doubt: Doubt | None = None
        self.panorama: Planes | None = None
        source, length = sampler.source, sampler.windows.length
        frames = tracked(source.frames(), progress, "track", min(length, source.expected_frames))
        with sampler.workers.timing("solve"):
            self._lens = _lens(sampler, first)
            self._first = next(follow(sampler, self._lens, frames))
        self._mosaic = lru_cache(_SCENES_HELD)(self._learn)
        firsts = (self._mosaic(self._first, fix.key) for fix in self._first.fixes)
        if (mosaic := next(filter(None, firsts), None)) is None:
            raise CannotFollowError
        self.background = mosaic.canvas.warp().to_frame(mosaic.scene.shown())

    def looks(self) -> Iterator[Task]:
        frames, lost = self._sampler.source.frames(), []
        tiles: dict[Key, Tile] = {}
        for stretch, fixes, mosaic in self._sampler.workers.ahead(self._visits()):
            for fix, frame in zip(fixes, frames, strict=False):
                if not (mosaic and fix.followed):
                    lost.append(frame.number)
                if mosaic and stretch is self._first and fix.key not in tiles:
                    tiles[fix.key] = Tile.of(
                        fix.key, mosaic.canvas, mosaic.scene.shown(), mosaic.scene.unknown
                    )
                yield Task(frame, partial(self._look, mosaic, fix, stretch.overlay))
        self.panorama = stitched(list(tiles.values()), self.background.shape)
        if lost:
            message = (
                f"the camera could not be followed in frames {spans(lost)} (a cut, a blank view, "
                "or near things that slide past far ones): masks there may be empty or wrong, "
                "so leave them out with --frames"
            )
            self.doubt = Doubt("camera-lost", message, frames=(lost[0], lost[-1]))

    def _visits(self) -> Iterator[tuple[Stretch, list[Fix], _Mosaic | None]]:
        """Yield each run of frames that share a key view, with its scene."""
        for stretch in self._stretches():
            for key, fixes in groupby(stretch.fixes, lambda fix: fix.key):
                yield stretch, list(fixes), self._mosaic(stretch, key)

    def _stretches(self) -> Iterator[Stretch]:
        sampler, done = self._sampler, len(self._first.fixes)
        yield self._first
        if done < sampler.source.expected_frames:
            later = follow(sampler, self._lens, islice(sampler.source.frames(), done, None))
            while stretch := self._next(later):
                yield stretch

    def _next(self, stretches: Iterator[Stretch]) -> Stretch | None:
        with self._sampler.workers.timing("solve"):
            return next(stretches, None)

    def _look(
        self,
        mosaic: _Mosaic | None,
        fix: Fix,
        overlay: Mask | None,
        frame: Planes,
        gaps: Mask | None,
    ) -> Sight:
        if mosaic is None:
            return blind(frame)
        warp = mosaic.canvas.warp(fix.motion)
        return look(mosaic.scene, self._learner.judge, frame, warp, _either(overlay, gaps))

    def _learn(self, stretch: Stretch, key: Key) -> _Mosaic | None:
        """Lay the samples that saw a key view on a canvas that holds its own frames."""
        sampler, shape = self._sampler, key.landmarks.shape

        def serves(sample: Sample) -> bool:
            motion = sample.fix.seen_from(key)
            return motion.overlap(shape) >= _LEAST_OVERLAP and motion.zoom(shape) <= _MOST_ZOOM

        def load(sample: Sample) -> tuple[Planes, Motion, Mask | None]:
            image, motion = stretch.image(sample), sample.fix.seen_from(key)
            planes = patched(sampler.planes(image))
            if sample.fix.key is not key:  # the way round by other key views is less exact
                match = key.landmarks.find_in(Landmarks(planes[0], self._lens), motion)
                motion = match.motion if match and is_sound(match) else motion
            return planes, motion, _either(stretch.overlay, gaps_in(image))

        useful = [s for s in stretch.samples if s.fix.key.shot is key.shot and serves(s)]
        if len(useful) < MIN_FRAMES:
            return None
        some = np.linspace(0, len(useful) - 1, min(len(useful), _SAMPLES)).round().astype(int)
        with timing_kernels(sampler.workers, "solve"):
            planes, motions, hidden = zip(
                *sampler.workers.map(load, (useful[at] for at in some)), strict=True
            )
            canvas = Canvas.around(
                [fix.motion for fix in stretch.fixes if fix.key is key], shape, self._lens
            ).even
            scene = self._learner.learn(
                *canvas.lay(planes, motions, hidden, sampler.workers), brief=True
            )
        return _Mosaic(scene, canvas)


class CannotFollowError(Exception):
    """No three frames of the first stretch show one view."""


def _lens(sampler: Sampler, samples: Samples) -> Lens:
    """Measure the lens on pairs of samples that lie well apart, and still overlap."""
    images = samples.images

    def tracks(at: int) -> tuple[Array, Array] | None:
        here = Landmarks(sampler.luma(images[at]))
        for later in (image for gap in (1, 3, 8) for image in images[at + gap : at + gap + 1]):
            match = here.search(Landmarks(sampler.luma(later)))
            if not match or not is_sound(match):
                break
            if match.motion.overlap(here.shape) < 0.85:
                # A zoom changes the lens itself.
                is_turn = match.motion.zoom(here.shape) < 1.08
                return match.tracks if is_turn and len(match.tracks[0]) >= 40 else None
        return None

    found = sampler.workers.map(tracks, range(0, len(images), 1 + len(images) // 8))
    return lens_of(list(filter(None, found)), images[0].shape[:2])


def _either(one: Mask | None, other: Mask | None) -> Mask | None:
    return one if other is None else other if one is None else one | other

"""Samples of a moving camera, laid on one canvas as if it had stood still."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.lens import PINHOLE, Lens
from bgsub.auto.camera.motion import STILL, Motion
from bgsub.auto.camera.warp import Warp
from bgsub.runtime.workers import Workers

_MOST_MARGIN = 0.6
"""Of the frame's side."""


class Canvas(NamedTuple):
    """A view, widened to hold what some frames see beyond it."""

    shape: tuple[int, int]
    to_view: Motion
    frame_shape: tuple[int, int]
    lens: Lens

    @classmethod
    def around(
        cls, motions: Sequence[Motion], shape: Sequence[int], lens: Lens = PINHOLE
    ) -> "Canvas":
        """Fit frames of this shape, given the motion from the view to each."""
        size = np.array([shape[-1], shape[-2]])
        corners = lens.straightened(corners_of(shape), shape)
        places = np.vstack([corners, *(motion.inverse.apply(corners) for motion in motions)])
        places = places.clip(-_MOST_MARGIN * size, (1 + _MOST_MARGIN) * size).round()
        width, height = (np.ptp(places, 0).astype(int) + 1).tolist()
        return cls((height, width), Motion.shift(*places.min(0)), (shape[-2], shape[-1]), lens)

    @property
    def even(self) -> "Canvas":
        """Widened to even sides, which are halved several times sooner."""
        height, width = self.shape
        return self._replace(shape=(height + height % 2, width + width % 2))

    def warp(self, motion: Motion = STILL) -> Warp:
        """Return the way between the canvas and a frame, given the motion from the view to it."""
        return Warp(self.to_view.then(motion), self.shape, self.frame_shape, self.lens)

    def lay(
        self,
        samples: Sequence[Array],
        motions: Sequence[Motion],
        hidden: Sequence[Mask | None],
        workers: Workers,
    ) -> tuple[Array, Mask]:
        """Return the samples' planes on the canvas, and where each shows the scene."""
        laid = np.empty((len(samples), 3, *self.shape), np.float32)
        seen = np.empty((len(samples), *self.shape), bool)

        def lay_one(at: int) -> None:
            warp = self.warp(motions[at])
            laid[at], seen[at] = warp.to_view(samples[at]), warp.footprint(hidden[at])

        workers.each(lay_one, len(samples))
        return laid, seen


def corners_of(shape: Sequence[int]) -> Array:
    return np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * (shape[-1] - 1, shape[-2] - 1)

"""Samples of a moving camera, laid on one canvas as if it had stood still."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.motion import Motion
from bgsub.runtime.workers import Workers

_MOST_MARGIN = 0.6
"""Of the frame's side."""


class Canvas(NamedTuple):
    """A view, widened to hold what some frames see beyond it."""

    shape: tuple[int, int]
    to_view: Motion

    @classmethod
    def around(cls, motions: Sequence[Motion], shape: Sequence[int]) -> "Canvas":
        """Fit frames of this shape, given the motion from the view to each."""
        size = np.array([shape[-1], shape[-2]])
        corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * (size - 1)
        places = np.vstack([corners, *(motion.inverse.apply(corners) for motion in motions)])
        places = places.clip(-_MOST_MARGIN * size, (1 + _MOST_MARGIN) * size)
        (left, top), (right, bottom) = places.min(0).round(), places.max(0).round()
        return cls(
            (math.ceil(bottom - top) + 1, math.ceil(right - left) + 1), Motion.shift(left, top)
        )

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
            motion = self.to_view.then(motions[at])
            laid[at] = motion.pull(samples[at], self.shape)
            seen[at] = motion.footprint(samples[at].shape, self.shape, hidden[at])

        workers.each(lay_one, len(samples))
        return laid, seen

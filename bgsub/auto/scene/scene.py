"""The empty scene of one window, and what it makes of a frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.camera.shake import Stabiliser
from bgsub.auto.judge.judge import Judge
from bgsub.auto.planes import Planes
from bgsub.auto.scene.light import Light

_LOST = 0.2
"""A scene that marks this much more of a frame than another does has lost sight of it."""


class Sight(NamedTuple):
    """One frame as a scene sees it, in the frame's own coordinates."""

    belief: Array
    """Positive for foreground."""
    draw_background: Callable[[], Planes]
    brightness: float
    """The background's mean luma under this frame's light."""

    @property
    def coverage(self) -> float:
        """The foreground's share."""
        return np.count_nonzero(self.belief > 0) / self.belief.size

    def faded(self, other: "Sight", share: float) -> "Sight":
        """Mix in a share of another scene's sight of the same frame."""
        return Sight(
            self.belief + share * (other.belief - self.belief),
            lambda: (1 - share) * self.draw_background() + share * other.draw_background(),
            self.brightness + share * (other.brightness - self.brightness),
        )


@dataclass(frozen=True)
class Scene:
    """All that has been learned from a window's samples."""

    stabiliser: Stabiliser | None
    light: Light
    variance: Array
    judge: Judge

    def look(self, frame: Planes, unobserved: Array | None = None) -> Sight:
        """Steady the frame, light the background like it, and compare the two."""
        if unobserved is not None:
            frame = np.where(unobserved, self.light.background, frame)
        motion = self.stabiliser.motion(frame[0]) if self.stabiliser else None
        steady = motion.to_steady(frame) if motion else frame
        expected = self.light.expect(steady)
        if unobserved is not None and not motion:
            steady = np.where(unobserved, expected.planes, steady)
        belief = self.judge.belief(steady, expected, self.variance)
        if motion:
            belief = motion.to_frame(belief)
        if unobserved is not None:
            belief[unobserved] = -1

        def draw_background() -> Planes:
            return motion.to_frame(expected.planes) if motion else expected.planes

        return Sight(belief, draw_background, expected.brightness)


def best_sight(scenes: Sequence[Scene], frame: Planes, unobserved: Array | None) -> Sight:
    """Look with the first scene, unless another fits the frame far better."""
    best = scenes[0].look(frame, unobserved)
    for scene in scenes[1:]:
        if best.coverage > _LOST:
            other = scene.look(frame, unobserved)
            best = other if other.coverage < best.coverage - _LOST else best
    return best

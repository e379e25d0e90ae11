"""What the driver needs of either kind of camera: a way to look at each frame."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

from bgsub.arrays import Mask
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes
from bgsub.auto.sight import Sight
from bgsub.media.source import Frame
from bgsub.separation.doubt import Doubt

Look: TypeAlias = Callable[[Planes, Mask | None], Sight]
"""Judges a frame, given its unobserved pixels. Safe from any thread."""


class Task(NamedTuple):
    """A frame, and how to look at it."""

    frame: Frame
    look: Look
    noise: Noise | None = None
    """The scene's, if the frame lies on it pixel for pixel."""


class Route(Protocol):
    """A clip's scenes, learned as the frames come to need them."""

    background: Planes
    """The first scene, as the camera sees it."""
    panorama: Planes | None
    """All that a turning camera saw. Made by `looks`."""
    doubt: Doubt | None
    """About the camera. Complete once `looks` has run."""

    def looks(self) -> Iterator[Task]:
        """Read the clip once more."""

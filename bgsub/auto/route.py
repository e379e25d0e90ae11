"""What the driver needs of either kind of camera: a way to look at each frame."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias

from bgsub.arrays import Mask
from bgsub.auto.planes import Planes
from bgsub.auto.sight import Sight
from bgsub.media.source import Frame
from bgsub.separation.doubt import Doubt

Look: TypeAlias = Callable[[Planes, Mask | None], Sight]
"""Judges a frame, given its unobserved pixels. Safe from any thread."""


class Route(Protocol):
    """A clip's scenes, learned as the frames come to need them."""

    background: Planes
    """The first scene, as the camera sees it."""
    panorama: Planes | None
    """All that a turning camera saw. Made by `looks`."""
    doubt: Doubt | None
    """About the camera. Complete once `looks` has run."""

    def looks(self) -> Iterator[tuple[Frame, Look]]:
        """Read the clip once more."""

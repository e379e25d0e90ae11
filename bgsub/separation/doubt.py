"""A run's own misgiving about its masks."""

from typing import Literal, NamedTuple

Cause = Literal["camera-moved", "camera-lost", "never-left", "unmarked-motion", "always-marked"]


class Doubt(NamedTuple):
    """Where the masks may be wrong, and why."""

    cause: Cause
    message: str
    """One line: the place, the cause, and the flag to try."""
    box: tuple[int, int, int, int] | None = None
    """x, y, width and height in the source's pixels; None for the whole picture."""
    frames: tuple[int, int] | None = None
    """The first and last frame; None for the whole clip."""

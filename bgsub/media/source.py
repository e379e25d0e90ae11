"""What every kind of input looks like to the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bgsub.arrays import Image


@dataclass(frozen=True)
class Frame:
    """One frame, decoded only if it is asked for, so that skipping it is cheap."""

    number: int
    """The source's own number; a video counts from 1."""
    time: float
    """Seconds from the start of the source."""
    pixels: Callable[[], Image]
    """Decodes the upright image anew. Safe from any thread; the result must not be changed."""


class Source(ABC):
    """A clip that can be read from its start any number of times.

    All its frames have one shape and one type: uint8 for 8-bit input, else float32 on [0, 1]
    with NaN where a pixel was not observed.
    """

    name: str
    """Names the default output folder."""
    path: Path | None
    """None for an array or the demo."""
    width: int
    height: int
    colour: bool
    """Whether frames are height × width × 3 (RGB), and not height × width."""
    eight_bit: bool
    fps: float
    expected_frames: int
    """Exact, except that a damaged video may hold fewer."""
    warnings: list[str]
    """Complete once the clip has been read through; each stands once."""

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """Yield the chosen frames in order. Several passes may be under way at once."""

    def close(self) -> None:  # noqa: B027 - most sources hold nothing open
        """Release open and temporary files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

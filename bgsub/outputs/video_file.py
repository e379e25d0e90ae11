"""A video of the frames."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias

from av import VideoFrame

from bgsub.arrays import Image
from bgsub.outputs.base import Output
from bgsub.outputs.video_writer import VideoWriter, to_video_frame
from bgsub.separation.base import SeparatedFrame

TimedFrame: TypeAlias = tuple[VideoFrame, float]


class VideoFile(Output[TimedFrame]):
    """Encodes what `draw` makes of each frame."""

    def __init__(
        self,
        path: Path,
        draw: Callable[[SeparatedFrame], Image],
        fps: float,
        threads: int,
        pixel_aspect: Fraction = Fraction(1),
    ) -> None:
        self._writer = VideoWriter(path, fps, threads, pixel_aspect)
        self._draw = draw

    def prepare(self, frame: SeparatedFrame) -> TimedFrame:
        return to_video_frame(self._draw(frame)), frame.time

    def add(self, item: TimedFrame) -> None:
        self._writer.write(*item)

    def finish(self) -> None:
        self._writer.finish()

    def close(self) -> None:
        self._writer.close()

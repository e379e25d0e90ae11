"""A video of the frames."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import cv2
from av import VideoFrame

from bgsub.arrays import Image
from bgsub.outputs.base import Output
from bgsub.outputs.foreground_frame import foreground_frame
from bgsub.outputs.pictures import draw_overlay, draw_panels
from bgsub.outputs.video_writer import VideoWriter, to_video_frame
from bgsub.separation.base import SeparatedFrame

TimedFrame: TypeAlias = tuple[VideoFrame, float]
Sketch: TypeAlias = tuple[Image, tuple[int, int], float]
"""A background, the size at which it is to be shown, and its time."""
Item = TypeVar("Item")

_UNSEEN = 1.0
"""Levels, as a root mean square. The codec loses more."""


class _Video(Output[Item]):
    def __init__(self, writer: VideoWriter) -> None:
        self._writer = writer

    def finish(self) -> None:
        self._writer.finish()

    def close(self) -> None:
        self._writer.close()


class VideoFile(_Video[TimedFrame]):
    """Encodes what `draw` makes of each frame."""

    def __init__(self, writer: VideoWriter, draw: Callable[[SeparatedFrame], VideoFrame]) -> None:
        super().__init__(writer)
        self._draw = draw

    def prepare(self, frame: SeparatedFrame) -> TimedFrame:
        return self._draw(frame), frame.time

    def add(self, item: TimedFrame) -> None:
        self._writer.write(*item)


class MaskedFile(VideoFile):
    """For a picture that is black outside the mask. One frame serves for all the empty ones."""

    _black: VideoFrame | None = None

    def prepare(self, frame: SeparatedFrame) -> TimedFrame:
        if frame.mask.any():
            return super().prepare(frame)
        self._black = self._black or to_video_frame(frame.mask)
        return self._black, frame.time


class BackgroundFile(_Video[Sketch]):
    """Shows one picture until the background visibly changes. That costs an encoder very little."""

    _shown: tuple[Image, VideoFrame] | None = None

    def prepare(self, frame: SeparatedFrame) -> Sketch:
        height, width = frame.mask.shape
        return frame.background_sketch, (width, height), frame.time

    def add(self, item: Sketch) -> None:
        sketch, size, time = item
        if not self._shown or cv2.norm(sketch, self._shown[0]) > _UNSEEN * sketch.size**0.5:
            self._shown = sketch, to_video_frame(cv2.resize(sketch, size))
        self._writer.write(self._shown[1], time)


def _drawn(draw: Callable[[SeparatedFrame], Image]) -> Callable[[SeparatedFrame], VideoFrame]:
    return lambda frame: to_video_frame(draw(frame))


VIDEO_FILES: dict[str, Callable[[VideoWriter], Output[Any]]] = {
    "background.mp4": BackgroundFile,
    "foreground.mp4": partial(MaskedFile, draw=foreground_frame),
    "mask.mp4": partial(MaskedFile, draw=_drawn(lambda frame: frame.mask)),
    "overlay.mp4": partial(VideoFile, draw=_drawn(draw_overlay)),
    "report.mp4": partial(VideoFile, draw=_drawn(draw_panels)),
}

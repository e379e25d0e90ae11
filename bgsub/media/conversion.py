"""From a decoder's own planes to upright pictures: whole, or straight at a smaller size."""

import threading
from functools import cache

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from bgsub.arrays import Array, Image
from bgsub.media.decoding import upright
from bgsub.media.source import Shrinkable

Size = tuple[int, int]

_PLANAR = {"yuv420p", "yuvj420p", "yuv422p", "yuvj422p"}
_SHARES = {1: (0.2126, 0.0722), 2: (0.299, 0.114), 5: (0.299, 0.114), 6: (0.299, 0.114)}
"""Of red and of blue in luma, for the usual colour matrices by their codes in ITU-T H.273."""


class Converter:
    """Makes pictures in one of FFmpeg's formats, from any thread."""

    def __init__(self, pixel_format: str) -> None:
        self.pixel_format = pixel_format
        self._own = threading.local()

    def pixels(self, frame: av.VideoFrame, size: Size, orientation: int) -> "VideoPixels":
        """Put the work off until it is needed. `size` is the wanted one, before turning."""
        return VideoPixels(self, frame, size, orientation)

    def reformat(self, frame: av.VideoFrame, size: Size, target: str, method: str) -> av.VideoFrame:
        # Setting one up costs more than using it, and one cannot serve two threads.
        if (reformatter := vars(self._own).get(method)) is None:
            reformatter = vars(self._own)[method] = VideoReformatter()
        ranges = {"src_color_range": frame.color_range}
        if target.startswith("yuv"):
            ranges["dst_color_range"] = frame.color_range
        return reformatter.reformat(frame, *size, target, interpolation=method, threads=1, **ranges)


class VideoPixels(Shrinkable):
    def __init__(
        self, converter: Converter, frame: av.VideoFrame, size: Size, orientation: int
    ) -> None:
        self._converter, self._frame = converter, frame
        self._size, self._orientation = size, orientation
        self._lock = threading.Lock()  # PyAV changes a frame's colour tags while it converts it.

    def __call__(self) -> Image:
        converter = self._converter
        with self._lock:
            pixels = converter.reformat(self._frame, self._size, converter.pixel_format, "BILINEAR")
        return upright(pixels.to_ndarray(), self._orientation)

    def shrunk(self, width: int, height: int) -> Image | None:
        frame, size = self._frame, (height, width) if self._orientation > 4 else (width, height)
        with self._lock:
            is_usual = frame.format.name in _PLANAR and frame.colorspace in _SHARES
            is_rgb = self._converter.pixel_format == "rgb24"
            if not (is_usual and is_rgb) or frame.width <= size[0]:
                return None
            is_jpeg = frame.format.name.startswith("yuvj")
            matrix = _to_rgb(
                *_SHARES[frame.colorspace], is_jpeg or frame.color_range == ColorRange.JPEG
            )
            # At half the size, the chroma is ready as it is.
            if (frame.planes[1].width, frame.planes[1].height) != size:
                target = "yuvj444p" if is_jpeg else "yuv444p"
                frame = self._converter.reformat(frame, size, target, "AREA")
        luma, *chroma = (
            np.asarray(plane).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes
        )
        luma = cv2.resize(luma, size, interpolation=cv2.INTER_AREA)
        return upright(cv2.transform(cv2.merge([luma, *chroma]), matrix), self._orientation)


@cache
def _to_rgb(red: float, blue: float, is_full_range: bool) -> Array:
    """The matrix that takes (Y, Cb, Cr, 1) to RGB."""
    luma = np.array([red, 1 - red - blue, blue])
    colours = (np.eye(3)[[2, 0]] - luma) / [[2 - 2 * blue], [2 - 2 * red]]
    spans, black = ([255] * 3, 0) if is_full_range else ([219, 224, 224], 16)
    matrix = np.linalg.inv(np.vstack([luma, colours])) * 255 / spans
    return np.column_stack([matrix, -matrix @ (black, 128, 128)])

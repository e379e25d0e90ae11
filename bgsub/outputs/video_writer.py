"""H.264 files that play in a browser and keep each frame's true time."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream

from bgsub.arrays import Image
from bgsub.errors import LimitError

TICKS_PER_SECOND = 90_000
MOST_TICKS_A_FRAME = 6 * 3600 * TICKS_PER_SECOND
"""MP4 holds a frame's length in 31 bits, so a longer pause is cut to this."""

_LONGEST_SIDE = 16_384
_TIME_BASE = Fraction(1, TICKS_PER_SECOND)
# This preset has no B-frames, so frames are stored as shown, and each lasts until the next.
_ENCODER_OPTIONS = {"preset": "ultrafast", "g": "100"}
_QUALITY = {"qp": "24"}
"""A fixed quantiser spares the look-ahead, which is a third of the time."""
# ITU-T H.273 codes for what `to_video_frame` makes: sRGB colours through the BT.601 matrix.
_BT709_PRIMARIES, _SRGB_TRANSFER, _BT601_MATRIX = 1, 13, 6


def to_video_frame(image: Image) -> av.VideoFrame:
    """Convert a uint8 image for `VideoWriter`, repeating its last row or column if they are odd."""
    height, width = image.shape[:2]
    if height % 2 or width % 2:
        image = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        height, width = image.shape[:2]
    if image.ndim == 3:
        planes = cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420)
    else:
        planes = np.full((height * 3 // 2, width), 128, np.uint8)
        cv2.convertScaleAbs(image, planes[:height], alpha=219 / 255, beta=16)
    return av.VideoFrame.from_numpy_buffer(planes.astype(np.uint8, copy=False), format="yuv420p")


def add_h264_stream(
    file: OutputContainer, fps: float, threads: int, pixel_aspect: Fraction, options: dict[str, str]
) -> VideoStream:
    """Add a stream for frames from `to_video_frame`. Its size is still to be set."""
    rate = Fraction(fps).limit_denominator(1001) or Fraction(1, round(1 / fps))
    stream = file.add_stream("libx264", rate=rate, options=_ENCODER_OPTIONS | options)
    encoder = stream.codec_context
    encoder.pix_fmt = "yuv420p"
    if pixel_aspect != 1:
        encoder.sample_aspect_ratio = pixel_aspect
    stream.time_base = encoder.time_base = _TIME_BASE
    encoder.thread_type, encoder.thread_count = "FRAME", threads
    encoder.color_range, encoder.colorspace = ColorRange.MPEG, _BT601_MATRIX
    encoder.color_primaries, encoder.color_trc = _BT709_PRIMARIES, _SRGB_TRANSFER
    return stream


class VideoWriter:
    """An MP4 file that starts at its first frame's time, and takes that frame's size."""

    def __init__(
        self, path: Path, fps: float, threads: int = 1, pixel_aspect: Fraction = Fraction(1)
    ) -> None:
        # The prefix stops FFmpeg from reading a colon in the path as the end of a protocol's name.
        self._file = av.open(f"file:{path}", "w", format="mp4", options={"movflags": "+faststart"})
        fps = max(fps, TICKS_PER_SECOND / MOST_TICKS_A_FRAME)
        self._stream = add_h264_stream(self._file, fps, threads, pixel_aspect, _QUALITY)
        self._period = round(TICKS_PER_SECOND / fps)
        self._start: float | None = None
        self._true_tick = self._tick = -1

    def write(self, frame: av.VideoFrame, time: float) -> None:
        """Add a frame from `to_video_frame`, given its time in seconds."""
        if self._start is None:
            if max(frame.width, frame.height) > _LONGEST_SIDE:
                raise LimitError(
                    f"a side of an H.264 video has at most {_LONGEST_SIDE} pixels: "
                    "leave videos and overlay out of --write"
                )
            self._start = time
            encoder = self._stream.codec_context
            encoder.width, encoder.height = frame.width, frame.height
        true_tick = round((time - self._start) * TICKS_PER_SECOND)
        self._tick += min(max(1, true_tick - self._true_tick), MOST_TICKS_A_FRAME)
        self._true_tick = true_tick
        frame.pts, frame.time_base = self._tick, _TIME_BASE
        self._encode(frame)

    def finish(self) -> None:
        """Write the frames that the encoder still holds, and the file's index."""
        self._encode(None)
        self._file.close()

    def close(self) -> None:
        """Release the file, which is unplayable unless it was finished."""
        with suppress(av.FFmpegError):  # A full disk has already been reported.
            self._file.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._period  # MP4 heeds this for the last frame only.
            self._file.mux(packet)

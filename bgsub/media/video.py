"""Video files."""

import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, dropwhile
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from bgsub.arrays import Array, Image
from bgsub.errors import InputError
from bgsub.media.container import Index, open_stream, packets
from bgsub.media.decoding import upright
from bgsub.media.levels import Levels
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.numbering import FrameRange
from bgsub.media.source import Frame, Source
from bgsub.runtime.workers import available_cores

_MOST_THREADS = 16  # as FFmpeg would choose, but that it ignores a container's quota
# The signs of a display matrix's four turning entries, and the EXIF orientation that they mean.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


class Video(Source):
    """Decodes the file anew on each pass. Colours are converted only for frames that are used."""

    def __init__(
        self, path: Path, wanted: FrameRange, fps: float | None, threads: int | None
    ) -> None:
        super().__init__(path.stem, path)
        self._path = path
        self._given_fps = fps
        self._converters = threading.local()
        with open_stream(path) as stream:
            self._index = Index.scan(stream)
        if not self._index.count:
            raise InputError(f"{path} holds no frames: it may be cut off, so copy it again")
        self.fps = fps or self._index.fps
        self._choose(range(1, self._index.count + 1), wanted)
        self._last = wanted[1]

        self._threads = 1
        with closing(self._decode()) as frames:
            self._learn_form(next(frames)[1])
        # Threads would lose the frames that they still hold when the last packet fails.
        self._threads = (
            1 if self._index.damaged else threads or min(available_cores(), _MOST_THREADS)
        )
        self._levels = Levels(white=2**16 - 1)
        if not self.eight_bit and not self.colour:  # a sensor's raw counts, in any range
            self._levels = Levels.survey(self._convert(frame) for _, frame in self._decode())

    def frames(self) -> Iterator[Frame]:
        for number, frame in self._decode():
            if (frame.width, frame.height) != self._stored_size:
                self.warn(f"{self._path} changes its size midway: frames are scaled to the first's")
            time = (number - 1) / self.fps if self._given_fps else self._index.time(number)
            yield Frame(number, time, partial(self._pixels, frame, threading.Lock()))

    def _learn_form(self, frame: av.VideoFrame) -> None:
        self._stored_size = (frame.width, frame.height)
        self._orientation = _orientation(frame)
        self.colour = not frame.format.name.startswith(("gray", "ya", "mono"))
        self.eight_bit = all(component.bits <= 8 for component in frame.format.components)
        formats = ("rgb24", "rgb48le") if self.colour else ("gray", "gray16le")
        self._format = formats[not self.eight_bit]
        self.height, self.width = self._convert(frame).shape[:2]

    def _pixels(self, frame: av.VideoFrame, lock: threading.Lock) -> Image:
        with lock:  # PyAV changes a frame's colour tags while it converts it.
            pixels = self._convert(frame)
        return pixels if self.eight_bit else self._levels.apply(pixels)

    def _convert(self, frame: av.VideoFrame) -> Array:
        # Setting a converter up costs more than using it, and one cannot serve two threads.
        converter = vars(self._converters).setdefault("converter", VideoReformatter())
        converted = converter.reformat(
            frame, *self._stored_size, self._format, src_color_range=frame.color_range, threads=1
        )
        return upright(converted.to_ndarray(), self._orientation)

    def _decode(self) -> Generator[tuple[int, av.VideoFrame]]:
        """Yield the chosen frames that decode, with their numbers, and warn of the others."""
        index, first = self._index, self.numbers[0]
        entry = index.entry(first)
        number = used = flawed = 0
        lost_count = entry is not None
        with closing(self._attempts(entry)) as attempts:
            for frame in attempts:
                if frame is None:
                    lost_count = True
                    continue
                # After a loss, its timestamp keeps a frame paired with its ground truth.
                number = max(number + 1, index.number(frame.pts) if lost_count else 0)
                if self._last is not None and number > self._last:
                    break
                if number >= first:
                    used += 1
                    flawed += frame.is_corrupt
                    yield number, frame
        if used < min(MIN_FRAMES, self.expected_frames):
            raise InputError(
                f"{self._path} is damaged: {used} of the {self.expected_frames} frames chosen "
                f"decode, and {MIN_FRAMES} are needed"
            )
        promised = min(index.claimed, self._last or index.claimed) - first + 1
        if used < promised or flawed:
            flaws = f", {flawed} of them with flaws" if flawed else ""
            self.warn(
                f"{self._path} claims {promised} frames and {used} decode{flaws}: "
                "those are used; the file may be cut off or damaged"
            )

    def _attempts(self, entry: int | None) -> Generator[av.VideoFrame | None]:
        """Yield each frame from a keyframe on, and None for each packet that fails."""
        with open_stream(self._path) as stream:
            decoder = stream.codec_context
            decoder.thread_type, decoder.thread_count = "AUTO", self._threads
            whole = (packet for packet in packets(stream) if packet is not None)
            wanted = dropwhile(lambda packet: entry not in (None, packet.pts), whole)
            for packet in chain(wanted, [None]):  # None flushes the decoder
                try:
                    yield from decoder.decode(packet)
                except av.FFmpegError as error:
                    if isinstance(error, MemoryError):
                        raise
                    yield None


def _orientation(frame: av.VideoFrame) -> int:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    turn = np.frombuffer(bytes(matrix), np.int32)[[0, 1, 3, 4]]
    a, b, c, d = map(int, np.rint(turn / max(1, np.abs(turn).max())))
    return _ORIENTATIONS.get((a, b, c, d), 1)

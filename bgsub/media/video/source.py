"""A video file, or several that make one recording."""

from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import ColorRange

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.media.decoding import MIN_FRAMES, MOST_NAMED, upright
from bgsub.media.levels import Levels
from bgsub.media.selection import FrameRange
from bgsub.media.source import ColourTags, Frame, Part, Source
from bgsub.media.video.conversion import Converter, VideoPixels
from bgsub.media.video.stream import StreamReader
from bgsub.runtime.workers import available_cores

_MOST_THREADS = 16  # as FFmpeg would choose, but that it ignores a container's quota
_SPARE_THREADS, _SLOW_PIXELS = 2, range(1280 * 720, 3840 * 2160)
"""Each thread holds one frame, so a few spare ones keep a decoder of such frames busy while its
caller does other work. Larger frames would take too much memory."""


class Video(Source):
    """Decodes its files anew on each pass, one at a time. Only frames in use are converted."""

    def load(
        self,
        readers: Sequence[StreamReader],
        wanted: FrameRange,
        fps: float | None,
        threads: int | None,
    ) -> None:
        """Take readers of one size, in the order in which they are to play."""
        self._readers = readers
        self._given_fps = fps
        self._threads = threads or min(available_cores(), _MOST_THREADS)
        self.allows_skipping = all(reader.index.allows_skipping for reader in readers)
        self._flawed: set[Path] = set()
        self.parts = list(_parts(readers, fps))
        self.fps = fps or max(readers, key=lambda reader: reader.index.count).index.fps
        self._choose(range(1, self.parts[-1].first + readers[-1].index.count), wanted)
        self._last = wanted[1]

        self.width, self.height = readers[0].size
        self.pixel_aspect = readers[0].pixel_aspect
        self.colour = any(reader.colour for reader in readers)
        self.eight_bit = all(reader.eight_bit for reader in readers)
        self._converter = Converter("rgb24" if self.colour else "gray")
        if not self.eight_bit:
            self._choose_levels()

    def frames(self) -> Iterator[Frame]:
        for decoded in self._decode():
            yield self._frame(*decoded)

    def frames_at(self, positions: Sequence[int]) -> Iterator[tuple[int, Frame]]:
        if not self.allows_skipping:
            yield from super().frames_at(positions)
            return
        start = self.numbers[0]
        for (part, reader), numbers in groupby((start + at for at in positions), self._place):
            before = part.first - 1
            for number, frame in reader.pick([each - before for each in numbers], self._threads):
                yield before + number - start, self._frame(before + number, reader, frame)

    def unscaled_frames(self) -> Iterator[Frame]:
        for number, reader, frame in self._decode():
            yield Frame(number, self._time(number), partial(self._unscaled, reader, frame))

    @cached_property
    def colour_tags(self) -> ColourTags | None:
        return _tags_of(self._first_frame(self._place(self.numbers[0])[1]))

    def lead_in(self, position: int) -> int:
        if not self.allows_skipping:
            return 0
        part, reader = self._place(self.numbers[position])
        number = self.numbers[position] - part.first + 1
        return min(number - reader.index.keyframe_before(number), position)

    def file_of(self, number: int) -> Path:
        return self._place(number)[0].path

    def time_of_day(self, number: int) -> datetime | None:
        part, reader = self._place(number)
        seconds = reader.index.time(number - part.first + 1)
        return reader.start and reader.start + timedelta(seconds=seconds)

    def _choose_levels(self) -> None:
        """The units are the code values of the deepest file: 0 to 1023 for 10 bits."""
        frames = (self._first_frame(reader) for reader in self._readers if not reader.eight_bit)
        bits = min(max(frame.format.components[0].bits for frame in frames), 16)
        if self.colour:
            self._converter, self.levels = Converter("rgb48le"), Levels(white=2**bits - 1)
            self._decoded_levels = Levels(white=2**16 - 1)
        else:  # a sensor's raw counts, in any range
            self._converter = Converter(f"gray{bits}le")
            decoded = self._decode()
            self.levels = Levels.survey(self._raw(reader, frame)() for _, reader, frame in decoded)
            self._decoded_levels = self.levels

    def _first_frame(self, reader: StreamReader) -> av.VideoFrame:
        with closing(reader.decode(1, None, 1, lambda _: None)) as frames:
            return next(frames)[1]

    def _unscaled(self, reader: StreamReader, frame: av.VideoFrame) -> Array:
        raw = self._raw(reader, frame)()
        return raw if self.eight_bit else raw * (self.levels.white / self._decoded_levels.white)

    def _warn_of(self, reader: StreamReader, message: str) -> None:
        """Name the first few flawed files: a recorder's thousand may all have one flaw."""
        if len(self._flawed) < MOST_NAMED:
            self._flawed.add(reader.path)
        more = "further files have flaws too: what decodes of them is used"
        self.warn(message if reader.path in self._flawed else more)

    def _place(self, number: int) -> tuple[Part, StreamReader]:
        """Return the file that holds a frame."""
        at = max(0, bisect_right(self.parts, number, key=lambda part: part.first) - 1)
        return self.parts[at], self._readers[at]

    def _time(self, number: int) -> float:
        if self._given_fps:
            return (number - 1) / self._given_fps
        part, reader = self._place(number)
        return part.seconds + reader.index.time(number - part.first + 1)

    def _frame(self, number: int, reader: StreamReader, frame: av.VideoFrame) -> Frame:
        if (frame.width, frame.height) != reader.stored_size:
            change = f"{reader.path} changes its size midway: frames are scaled to the first's"
            self._warn_of(reader, change)
        raw = self._raw(reader, frame)
        pixels = raw if self.eight_bit else lambda: self._decoded_levels.apply(raw())
        return Frame(number, self._time(number), pixels)

    def _raw(self, reader: StreamReader, frame: av.VideoFrame) -> Callable[[], Array]:
        return _Pixels(self, self._converter, frame, reader)

    def _decode(self) -> Generator[tuple[int, StreamReader, av.VideoFrame]]:
        """Yield the chosen frames that decode, with the recording's numbers for them."""
        used, threads = 0, self._threads
        if 1 < threads <= _SPARE_THREADS * 2 and self.width * self.height in _SLOW_PIXELS:
            threads += _SPARE_THREADS
        for part, reader in zip(self.parts, self._readers, strict=True):
            before = part.first - 1
            first = max(1, self.numbers[0] - before)
            if first > reader.index.count or part.first > self.numbers[-1]:
                continue
            last = None if self._last is None else self._last - before
            warn = partial(self._warn_of, reader)
            with closing(reader.decode(first, last, threads, warn)) as frames:
                for number, frame in frames:
                    # A packet may hold two frames, but the next file's numbers are taken.
                    if number <= reader.index.count or reader is self._readers[-1]:
                        used += 1
                        yield before + number, reader, frame
        if used < min(MIN_FRAMES, self.expected_frames):
            raise InputError(
                f"{self.path} is damaged: {used} of the {self.expected_frames} frames chosen "
                f"decode, and {MIN_FRAMES} are needed"
            )


class _Pixels(VideoPixels):
    """A frame of a recording, whose files need not all have the same colour tags."""

    def __init__(
        self, video: Video, converter: Converter, frame: av.VideoFrame, reader: StreamReader
    ) -> None:
        super().__init__(converter, frame, reader.stored_size, reader.orientation)
        self._video = video

    def upright_planes(self) -> list[Array] | None:
        with self._lock:
            tags = _tags_of(self._frame)
            if tags is None or tags != self._video.colour_tags:
                return None
            target = "yuvj420p" if self._frame.format.name.startswith("yuvj") else "yuv420p"
            frame = self._converter.reformat(self._frame, self._size, target, "AREA")
        planes = (np.asarray(p).reshape(p.height, -1)[:, : p.width] for p in frame.planes)
        return [upright(plane, self._orientation) for plane in planes]


def _tags_of(frame: av.VideoFrame) -> ColourTags | None:
    name = frame.format.name
    if not name.startswith(("yuv", "yuy", "uyv", "nv", "p0")):
        return None
    is_full_range = name.startswith("yuvj") or frame.color_range == ColorRange.JPEG
    return ColourTags(frame.colorspace, frame.color_primaries, frame.color_trc, is_full_range)


def _parts(readers: Sequence[StreamReader], fps: float | None) -> Iterator[Part]:
    """Lay the files end to end."""
    first, seconds = 1, 0.0
    for reader in readers:
        count = reader.index.count
        duration = count / fps if fps else reader.index.time(count + 1)
        yield Part(reader.path, reader.stream, first, seconds, duration)
        first, seconds = first + count, seconds + duration

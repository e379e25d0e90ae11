"""One video stream of one file: its decoded frames, with their numbers."""

from collections.abc import Callable, Generator
from contextlib import closing
from itertools import chain, dropwhile
from pathlib import Path

import av
import numpy as np

from bgsub.errors import InputError
from bgsub.media.container import Index, open_stream, packets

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


class Track:
    """Holds no file open between passes. Its frames count from 1."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_stream(path) as stream:
            self.stream = stream.index
            self.index = Index.scan(stream)
        if not self.index.count:
            raise InputError(f"{path} holds no frames: it may be cut off, so copy it again")
        with closing(self._attempts(None, threads=1)) as attempts:
            frame = next(filter(None, attempts), None)
        if frame is None:
            raise InputError(f"{path} is damaged, and none of its frames decode: copy it again")
        self.stored_size = (frame.width, frame.height)
        self.orientation = _orientation(frame)
        self.colour = not frame.format.name.startswith(("gray", "ya", "mono"))
        self.eight_bit = all(component.bits <= 8 for component in frame.format.components)

    @property
    def size(self) -> tuple[int, int]:
        """The upright width and height."""
        return self.stored_size[::-1] if self.orientation > 4 else self.stored_size

    def decode(
        self, first: int, last: int | None, threads: int, warn: Callable[[str], None]
    ) -> Generator[tuple[int, av.VideoFrame]]:
        """Yield the frames of a range that decode, with their numbers, and warn of the others."""
        index = self.index
        entry = index.entry(first)
        number = used = flawed = 0
        lost_count = entry is not None
        # Threads would lose the frames that they still hold when the last packet fails.
        with closing(self._attempts(entry, 1 if index.damaged else threads)) as attempts:
            for frame in attempts:
                if frame is None:
                    lost_count = True
                    continue
                # After a loss, its timestamp keeps a frame paired with its ground truth.
                number = max(number + 1, index.number(frame.pts) if lost_count else 0)
                if last is not None and number > last:
                    break
                if number >= first:
                    used += 1
                    flawed += frame.is_corrupt
                    yield number, frame
        promised = min(index.claimed, last or index.claimed) - first + 1
        if used < promised or flawed:
            flaws = f", {flawed} of them with flaws" if flawed else ""
            warn(
                f"{self.path} claims {promised} frames and {used} decode{flaws}: "
                "those are used; the file may be cut off or damaged"
            )

    def _attempts(self, entry: int | None, threads: int) -> Generator[av.VideoFrame | None]:
        """Yield each frame from a keyframe on, and None for each packet that fails."""
        with open_stream(self.path) as stream:
            decoder = stream.codec_context
            decoder.thread_type, decoder.thread_count = "AUTO", threads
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

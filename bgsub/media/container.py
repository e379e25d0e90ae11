"""Opening a video file safely, and what its packets tell before any is decoded."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.media.limits import MAX_PIXELS, check_frame_size
from bgsub.media.source import DEFAULT_FPS

_FOLLOW_LINKS = {"hls", "dash", "concat", "imf", "sdp", "rtp", "rtsp", "sap", "image2", "lavfi"}
_DRAW_TEXT = {"tty", "bin", "xbin", "adf", "idf"}
_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": ",".join(sorted(av.formats_available - _FOLLOW_LINKS - _DRAW_TEXT)),
    "max_pixels": str(MAX_PIXELS),
}
# Tags need not be UTF-8. PyAV 18 must be told so; later ones know it, and lack the argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
# A header's duration may cover a little more than the frames do.
_DURATION_SLACK = 0.25
# Rounded timestamps put the mean rate a little off the stated one.
_RATE_SLACK = 0.02
_LARGEST_HEADER = 256  # bytes between packets


@contextmanager
def open_stream(path: Path) -> Iterator[VideoStream]:
    """Open a local file's main video stream."""
    kind = "apng" if path.suffix.lower() == ".png" else None  # FFmpeg would expand a % in its name.
    try:
        # The prefix stops FFmpeg from reading a colon in the path as the end of a protocol's name.
        container = av.open(f"file:{path}", "r", kind, _OPTIONS, **_ANY_TAGS)
    except av.FFmpegError:
        raise InputError(_why_unreadable(path)) from None
    with container:
        cover = Disposition.attached_pic
        streams = [stream for stream in container.streams.video if not stream.disposition & cover]
        if not streams:
            held = "only sound" if container.streams.audio else "no video"
            raise InputError(f"{path} holds {held}: give a video, or a folder of frames")
        best = container.streams.best("video")
        stream = next((stream for stream in streams if stream is best), streams[0])
        if stream.codec_context is None:
            raise InputError(f"{path} has a codec that FFmpeg lacks: convert it to H.264")
        check_frame_size(stream.codec_context.width, stream.codec_context.height, path)
        stream.codec_context.options["max_pixels"] = str(MAX_PIXELS)
        yield stream


def packets(stream: VideoStream) -> Iterator["av.Packet[Any] | None"]:
    """Yield a stream's packets as far as the file can be read, and None for each hole in it."""
    container = stream.container
    assert isinstance(container, InputContainer)
    # Matroska's reader skips damage without a word, but its packets lie end to end.
    is_dense = container.format.name.startswith("matroska")
    end = None
    with suppress(av.FFmpegError, IndexError):  # PyAV trips over a stream that starts mid-file.
        for packet in container.demux():
            if is_dense and packet.pos is not None:
                if end is not None and packet.pos - end > _LARGEST_HEADER:
                    yield None
                end = max(end or 0, packet.pos) + packet.size
            if packet.size and packet.stream_index == stream.index:
                yield packet


@dataclass(frozen=True)
class Index:
    """A video's frames, as counted from its packets: the header's count is only a claim."""

    count: int
    stamps: Array | None
    """Each frame's timestamp, in rising order; None if the file keeps none that can be used."""
    keyframes: list[int]
    """Their timestamps; empty unless decoded frames carry theirs reliably."""
    tick: float
    """Seconds to a unit of the timestamps."""
    fps: float
    claimed: int
    """The frames that the header promises."""
    damaged: bool

    @classmethod
    def scan(cls, stream: VideoStream) -> Self:
        stamps, keyframes = [], []
        hidden = end = 0
        damaged = False
        for packet in packets(stream):
            damaged |= packet is None or packet.is_corrupt
            if packet is None:
                continue
            stamp = packet.dts if packet.pts is None else packet.pts
            if packet.is_keyframe and packet.pts is not None:
                keyframes.append(packet.pts)
            if packet.is_discard:  # trimmed away by an edit list
                hidden += 1
            else:
                stamps.append(stamp)
                end = max(end, (stamp or 0) + (packet.duration or 0))

        count, tick = len(stamps), float(stream.time_base or 0)
        fps = float(stream.guessed_rate or stream.average_rate or DEFAULT_FPS)
        ordered = np.unique([stamp for stamp in stamps if stamp is not None])
        if len(ordered) < max(count, 2) or not tick:
            return cls(count, None, [], tick, fps, max(count, stream.frames - hidden), damaged)

        ticks = int(ordered[-1] - ordered[0])
        mean_rate = (count - 1) / (ticks * tick)
        if abs(mean_rate / fps - 1) > _RATE_SLACK and not damaged:
            fps = mean_rate
        if stream.container.format.name == "avi":
            keyframes = []  # Its timestamps follow the order of decoding, not of showing.
            # Its header counts ticks, of which a frame may last several.
            claimed = count + (stream.frames - 1 - ticks) * (count - 1) // ticks
        elif stream.frames:
            claimed = stream.frames - hidden
        else:
            claimed = round(ticks * tick * fps) + 1 if damaged else count
            if (missing := _duration(stream) - end * tick) > _DURATION_SLACK:
                claimed += round(missing * fps)
        return cls(count, ordered, keyframes, tick, fps, max(count, claimed), damaged)

    def time(self, number: int) -> float:
        """Return a frame's seconds from the first."""
        if self.stamps is None:
            return (number - 1) / self.fps
        listed = min(number, self.count)
        elapsed = float(self.stamps[listed - 1] - self.stamps[0]) * self.tick
        return elapsed + (number - listed) / self.fps

    def number(self, stamp: int | None) -> int:
        """Return the number of the frame with a timestamp, or 0 if that cannot be told."""
        if stamp is None or self.stamps is None or not self.keyframes:
            return 0
        return int(np.searchsorted(self.stamps, stamp, side="right"))

    def entry(self, number: int) -> int | None:
        """Return the keyframe at which to start decoding for a frame; None for the file's start."""
        earlier = [stamp for stamp in self.keyframes if self.number(stamp) <= number]
        # The frames just after a keyframe may still lean on the one before it.
        return earlier[-2] if len(earlier) > 2 else None


def _duration(stream: VideoStream) -> float:
    """Return the seconds that a Matroska header gives the picture, which sound may outlast."""
    try:
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return 0
    return 3600 * hours + 60 * minutes + seconds


def _why_unreadable(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(12)
    if start[4:8] == b"ftyp":
        return (
            f"{path} lacks a readable index, as when a recording or a copy is cut off: "
            "copy it again, or mend it with a tool such as untrunc"
        )
    return f"{path} is not a video, or is damaged at its start: give a video, or a folder of frames"

"""Videos for the benchmark, made from clips of the data folder."""

from collections.abc import Iterable, Iterator
from itertools import cycle, islice
from pathlib import Path

import av
import cv2
import numpy as np

NIGHT_RATE = 30
_QUIET, _BUSY = 26 * NIGHT_RATE, 4 * NIGHT_RATE


def encode(path: Path, images: Iterable[np.ndarray], size: tuple[int, int], rate: int = 25) -> Path:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=rate, options={"preset": "veryfast"})
        stream.codec_context.width, stream.codec_context.height = size
        for image in images:
            image = cv2.resize(image, size, interpolation=cv2.INTER_CUBIC)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="bgr24")))
        container.mux(stream.encode())
    return path


def looped(clip: Path, frames: int) -> Iterator[np.ndarray]:
    """A clip again and again, until it is this long."""
    return (cv2.imread(str(file)) for file in islice(cycle(sorted(clip.glob("input/*"))), frames))


def half_minute(path: Path, office: Path) -> Path:
    """1080p of an office that is empty but for four seconds, in which a man comes and goes."""
    files = sorted(office.glob("input/*"))
    empty, entering = files[: _QUIET // 2], files[580 : 580 + _BUSY : 2]
    order = [*empty, *entering, *reversed(entering), *reversed(empty)]
    return encode(path, (cv2.imread(str(file)) for file in order), (1920, 1080), NIGHT_RATE)


def repeated(path: Path, video: Path, times: int) -> Path:
    """Copy a video's packets several times over."""
    with av.open(str(path), "w") as container:
        stream = None
        for turn in range(times):
            with av.open(str(video)) as source:
                (own,) = source.streams.video
                stream = stream or container.add_stream_from_template(own)
                for packet in source.demux(own):
                    if packet.size:
                        packet.pts += turn * own.duration
                        packet.dts += turn * own.duration
                        packet.stream = stream
                        container.mux(packet)
    return path

"""Sound of any kind, encoded to the AAC that MP4 files and browsers take."""

from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.audio.stream import AudioStream
from av.container import OutputContainer

from bgsub.arrays import Array

_RATE = 48_000
_SLACK = _RATE // 20
"""Samples by which the sound may drift from its timestamps, before it is cut or padded."""


class SoundEncoder:
    """Adds a stream to a file, and keeps it in step with the picture across holes and joints."""

    def __init__(self, file: OutputContainer, like: AudioStream) -> None:
        self._file = file
        self._layout = "mono" if like.codec_context.layout.nb_channels == 1 else "stereo"
        self._stream = file.add_stream("aac", rate=_RATE, layout=self._layout)
        self._resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}
        self._written = 0

    def add(self, packet: "av.Packet[Any]", seconds: float) -> None:
        """Add a packet that is due at these seconds. A damaged one becomes silence."""
        try:
            frames = packet.decode()
        except av.FFmpegError:
            return
        pieces = [piece for frame in frames for piece in self._resample(frame)]
        if not pieces:
            return
        samples = np.hstack(pieces)
        late = round(seconds * _RATE) - self._written
        if abs(late) > _SLACK or not self._written:
            for left in range(late, 0, -_RATE):
                self._encode(np.zeros((len(samples), min(left, _RATE)), np.float32))
            samples = samples[:, max(0, -late) :]
        if samples.size:
            self._encode(samples)

    def finish(self) -> None:
        """Write what the encoder still holds."""
        self._file.mux(self._stream.encode(None))

    def _resample(self, frame: av.AudioFrame) -> list[Array]:
        form = frame.format.name, frame.layout.name, frame.sample_rate
        if form not in self._resamplers:
            self._resamplers[form] = av.AudioResampler("fltp", self._layout, _RATE)
        frame.pts = None
        return [piece.to_ndarray() for piece in self._resamplers[form].resample(frame)]

    def _encode(self, samples: Array) -> None:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
        frame.sample_rate, frame.time_base, frame.pts = _RATE, Fraction(1, _RATE), self._written
        self._written += frame.samples
        self._file.mux(self._stream.encode(frame))

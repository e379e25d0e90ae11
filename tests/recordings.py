"""Videos whose frames show their own numbers, and whose sound beeps on every second."""

import av
import numpy as np

RATE = 25
_SAMPLES = 48_000


def numbered(numbers):
    """Draw each number as eight black or white bars."""
    bits = np.unpackbits(np.array(numbers, np.uint8)[:, None], axis=1)
    return np.repeat(np.repeat(30 + 190 * bits[:, None], 48, axis=1), 8, axis=2)


def numbers_in(path):
    with av.open(path) as file:
        rows = [frame.to_ndarray(format="gray")[24, 4::8] for frame in file.decode(video=0)]
    return np.packbits(np.array(rows) > 128, axis=1).ravel().tolist()


def sound_in(path):
    """Return the sound's codec, the seconds at which its beeps start, and its length."""
    with av.open(path) as file:
        frames, codec = list(file.decode(audio=0)), file.streams.audio[0].codec_context.name
    times = np.hstack([each.time + np.arange(each.samples) / each.sample_rate for each in frames])
    loud = times[np.abs(np.hstack([frame.to_ndarray()[0] for frame in frames])) > 0.2]
    return codec, loud[np.diff(loud, prepend=-1) > 0.3], times[-1]


def record(
    path,
    numbers,
    frames=None,
    codec="libx264",
    pix_fmt="yuv420p",
    x264="",
    sound="aac",
    rotation=0,
    rate=RATE,
):
    """Write some frames of a recording as one file, with a key frame every ten."""
    frames = numbered(numbers) if frames is None else frames
    with av.open(path, "w") as file:
        options = {"crf": "14", "x264-params": f"keyint=10:scenecut=0:threads=1:mbtree=0:{x264}"}
        video = file.add_stream(codec, rate, options if codec == "libx264" else {})
        encoder = video.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = *frames.shape[1:3], pix_fmt
        if rotation:
            video.set_display_rotation(rotation)
        if sound:
            audio = file.add_stream(sound, _SAMPLES, layout="mono")
            times = numbers[0] / rate + np.arange(len(numbers) * _SAMPLES // rate) / _SAMPLES
            wave = 0.6 * np.sin(2 * np.pi * 800 * times) * (times % 1 < 0.1)
            for start in range(0, len(wave), 1024):
                piece = wave[None, start : start + 1024].astype(np.float32)
                beeps = av.AudioFrame.from_ndarray(piece, "flt", "mono")
                beeps.sample_rate, beeps.pts = _SAMPLES, start
                file.mux(audio.encode(beeps))
            file.mux(audio.encode())
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, "gray")
            frame.pts = index
            file.mux(video.encode(frame))
        file.mux(video.encode())
    return path

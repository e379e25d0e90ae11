"""What holds for every kind of source."""

import shutil
import struct
from concurrent.futures import ThreadPoolExecutor

import cv2
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from clips import base_clip, read_clip, write_dicom, write_fits, write_frames, write_video
from PIL import Image

from bgsub.arrays import as_unit
from bgsub.datasets.open import open_clip
from bgsub.errors import InputError

GREY, _ = base_clip(12, width=66, height=50)
COLOUR, _ = base_clip(12, width=66, height=50, colour=True)
LOSSY = 5


def saved(suffix, save):
    def make(stem, clip):
        path = stem.with_name(stem.name + suffix)
        save(path, clip)
        return path

    return make


def video(suffix, *codec, **options):
    return saved(suffix, lambda path, clip: write_video(path, clip, *codec, **options))


def fine(stream):
    stream.codec_context.qmax = 2


def pictures(suffix):
    return lambda stem, clip: write_frames(stem, clip, "{}" + suffix)


def deep_pngs(folder, clip):
    folder.mkdir()
    for number, frame in enumerate(clip, start=1):
        data = cv2.imencode(".png", frame[..., ::-1] * np.uint16(257))[1]
        (folder / f"{number}.png").write_bytes(data)


def pages(path, clip, **options):
    first, *rest = map(Image.fromarray, clip)
    first.save(path, save_all=True, append_images=rest, **options)


def matlab(path, clip, **options):
    scipy.io.savemat(path, {"fps": 25, "video": np.moveaxis(clip, 0, -1)}, **options)


def matlab_73(path, clip):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["video"] = np.moveaxis(clip, 0, -1).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def spe(path, clip):
    header = bytearray(4100)
    count, height, width = clip.shape
    for place, value in {42: width, 108: 3, 656: height, 1446: count}.items():  # 3 is uint16
        struct.pack_into("<H", header, place, value)
    path.write_bytes(header + (clip * np.uint16(257)).astype("<u2").tobytes())


def series(suffix, save):
    def make(folder, clip):
        folder.mkdir()
        for number, frame in enumerate(clip, start=1):
            save(folder / f"{number}{suffix}", frame)
        return folder

    return make


def zipped(stem, clip):
    write_frames(stem / "clip", clip)
    return shutil.make_archive(stem, "zip", stem)


# How to save it, the clip, and the mean error that is allowed, in grey levels.
KINDS = {
    "array": (lambda _, clip: clip, COLOUR, 0),
    "float array": (lambda _, clip: clip / 255, GREY, 0),
    "channels first": (lambda _, clip: np.moveaxis(clip, 3, 1), COLOUR, 0),
    "png": (pictures(".png"), COLOUR, 0),
    "bmp": (pictures(".bmp"), COLOUR, 0),
    "pgm": (pictures(".pgm"), GREY, 0),
    "tif": (pictures(".tif"), COLOUR, 0),
    "jpeg": (pictures(".jpg"), GREY, LOSSY),
    "webp": (pictures(".webp"), COLOUR, LOSSY),
    "16-bit png": (saved("", deep_pngs), COLOUR, 0),
    "zip": (zipped, COLOUR, 0),
    "npy": (saved(".npy", np.save), COLOUR, 0),
    "big-endian npy": (saved(".npy", lambda p, c: np.save(p, c.astype(">f8", "F"))), GREY, 0),
    "npz": (saved(".npz", np.savez_compressed), GREY, 0),
    "mat": (saved(".mat", matlab), GREY, 0),
    "colour mat": (saved(".mat", lambda p, c: matlab(p, c / 255, do_compression=True)), COLOUR, 0),
    "mat 7.3": (saved(".mat", matlab_73), GREY, 0),
    "colour mat 7.3": (saved(".mat", matlab_73), COLOUR, 0),
    "tiff": (saved(".tif", lambda p, c: tifffile.imwrite(p, c * np.uint16(257))), GREY, 0),
    "lzw tiff": (saved(".tiff", lambda p, c: pages(p, c, compression="tiff_lzw")), COLOUR, 0),
    "imagej": (
        saved(".tif", lambda p, c: tifffile.imwrite(p, c, imagej=True, truncate=True)),
        GREY,
        0,
    ),
    "dicom": (saved(".dcm", write_dicom), GREY, 0),
    "packed dicom, no suffix": (saved("", lambda p, c: write_dicom(p, c, True)), COLOUR, 0),
    "dicom series": (
        series(".dcm", lambda p, f: write_dicom(p, f[None] * np.uint16(257))),
        GREY,
        0,
    ),
    "fits cube": (saved(".fits", lambda p, c: write_fits(p, c * np.uint16(257))), GREY, 0),
    "colour fits": (saved(".fit", lambda p, c: write_fits(p, np.moveaxis(c, 3, 1))), COLOUR, 0),
    "fits units": (saved(".fits", lambda p, c: write_fits(p, *(c / 255))), GREY, 0),
    "fits series": (series(".fits", lambda p, f: write_fits(p, np.moveaxis(f, 2, 0))), COLOUR, 0),
    "spe": (saved(".spe", spe), GREY, 0),
    "tga": (pictures(".tga"), COLOUR, 0),
    "pcx": (pictures(".pcx"), GREY, 0),
    "sgi": (pictures(".sgi"), COLOUR, 0),
    "gif": (saved(".gif", pages), GREY, 0),
    "apng": (saved(".png", pages), COLOUR, 0),
    "mp4": (video(".mp4"), COLOUR, LOSSY),
    "mov": (video(".mov"), COLOUR, LOSSY),
    "mkv": (video(".mkv"), COLOUR, LOSSY),
    "ts": (video(".ts"), COLOUR, LOSSY),
    "h264 avi": (video(".avi"), COLOUR, LOSSY),
    "mjpeg avi": (video(".avi", "mjpeg", "yuvj420p", prepare=fine), COLOUR, LOSSY),
    "webm": (video(".webm", "libvpx-vp9"), COLOUR, LOSSY),
    "raw h264": (video(".h264"), COLOUR, LOSSY),
    "10-bit": (video(".mp4", "libx264", "yuv420p10le"), COLOUR, LOSSY),
    "grey ffv1": (video(".mkv", "ffv1", "gray"), GREY, 0),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request, tmp_path_factory):
    make, clip, error = KINDS[request.param]
    return make(tmp_path_factory.mktemp("kind") / "café 影像 100%d [1]: a", clip), clip, error


def test_gives_the_clip_silently(case, capfd):
    path, clip, error = case
    frames, numbers, warnings = read_clip(path)
    if frames.ndim > clip.ndim:
        clip = clip[..., None]
    assert np.abs(as_unit(frames) * 255 - clip).mean(axis=(1, 2)).max() <= error + 1e-3
    assert (numbers, warnings, capfd.readouterr().err) == (list(range(1, 13)), [], "")


def test_describes_its_frames(case):
    with open_clip(case[0]) as source:
        frames = list(source.frames())
        assert (source.width, source.height, source.expected_frames) == (66, 50, 12)
        for pixels in (frame.pixels() for frame in frames):
            assert pixels.shape == ((50, 66, 3) if source.colour else (50, 66))
            assert pixels.dtype == (np.uint8 if source.eight_bit else np.float32)
            assert pixels.flags.c_contiguous
        times = [frame.time for frame in frames]
        assert times == pytest.approx(np.arange(12) / source.fps, abs=1e-3)


def test_passes_may_overlap_on_any_thread(case):
    expected = read_clip(case[0]).frames
    with open_clip(case[0]) as source, ThreadPoolExecutor(3) as pool:
        pairs = zip(source.frames(), source.frames(), strict=True)
        calls = [frame.pixels for one, other in pairs for frame in (one, one, other)]
        assert np.array_equal(list(pool.map(lambda call: call(), calls)), expected.repeat(3, 0))


def test_range_includes_both_ends(case):
    part = read_clip(case[0], frames=(4, 9))
    assert (part.numbers, part.warnings) == ([4, 5, 6, 7, 8, 9], [])
    assert np.array_equal(part.frames, read_clip(case[0]).frames[3:9])
    with pytest.raises(InputError, match="1–12"):
        open_clip(case[0], frames=(13, None))
    assert "10–12 are used" in read_clip(case[0], frames=(10, 99)).warnings[0]


def test_fps_sets_the_times(case):
    with open_clip(case[0], frames=(3, 4), fps=2) as source:
        assert [frame.time for frame in source.frames()] == [1, 1.5]

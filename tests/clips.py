"""A small generated clip with known masks, and ways to save it."""

from collections import namedtuple
from fractions import Fraction

import numpy as np
from PIL import Image

from bgsub.datasets.open import open_clip

SIDE = 8

Read = namedtuple("Read", "frames numbers warnings")
# With AVX-512, x264's macroblock tree encodes small frames differently from run to run.
REPEATABLE = {"libx264": {"mbtree": "0"}}


def base_clip(frames=30, width=64, height=48, colour=False, noise=2.0, seed=0):
    """Return uint8 frames and their masks: a bright square crossing a textured background."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    scene = 90 + 30 * np.sin(x / 5) * np.cos(y / 7) + random.normal(0, 6, (height, width))
    masks = np.zeros((frames, height, width), bool)
    top = (height - SIDE) // 2
    for mask, left in zip(masks, np.linspace(0, width - SIDE, frames).astype(int), strict=True):
        mask[top : top + SIDE, left : left + SIDE] = True
    clip = np.where(masks, 220.0, scene)
    if colour:
        clip = clip[..., None] * np.where(masks[..., None], (1, 0.9, 0.6), (0.8, 1, 1.1))
    clip += random.normal(0, noise, clip.shape)
    return np.rint(clip).clip(0, 255).astype(np.uint8), masks


def write_frames(folder, frames, name="in{:06d}.png", first=1):
    """Save frames or boolean masks as numbered pictures, and return the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames, start=first):
        pixels = frame * np.uint8(255) if frame.dtype == bool else frame
        Image.fromarray(pixels).save(folder / name.format(number))
    return folder


def write_cdnet(folder, frames, masks):
    """Save a clip with its ground truth in CDnet's layout, and return the folder."""
    write_frames(folder / "input", frames)
    write_frames(folder / "groundtruth", masks, "gt{:06d}.png")
    return folder


def write_video(
    path, frames, codec="libx264", pix_fmt="yuv420p", times=None, options=None, prepare=None
):
    """Encode frames, at 25 a second unless `times` gives their seconds, and return the path.

    `prepare` is called with the stream before the first frame.
    """
    import av

    with av.open(f"file:{path}", "w", options=options) as file:
        quality = {"crf": "10"} if codec.startswith("lib") else {}
        stream = file.add_stream(codec, rate=25, options=quality | REPEATABLE.get(codec, {}))
        encoder = stream.codec_context
        encoder.height, encoder.width = frames[0].shape[:2]
        encoder.pix_fmt = pix_fmt
        tick = Fraction(1, 25 if times is None else 1000)
        stream.time_base = encoder.time_base = tick
        if prepare:
            prepare(stream)
        for index, pixels in enumerate(frames):
            layout = "rgb24" if pixels.ndim == 3 else "gray" if pixels.itemsize == 1 else "gray16le"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), layout)
            frame = frame.reformat(format=pix_fmt, dst_color_range=encoder.color_range or None)
            frame.pts = index if times is None else round(times[index] * 1000)
            frame.time_base = tick
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def write_dicom(path, frames, compress=False, **tags):
    """Save frames, grey or RGB, as one DICOM file, and return the path."""
    import pydicom

    file = pydicom.Dataset()
    file.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    colours = "RGB" if frames.ndim == 4 else "MONOCHROME2"
    file.set_pixel_data(frames if len(frames) > 1 else frames[0], colours, 8 * frames.itemsize)
    file.update(tags)
    if compress:
        file.compress(pydicom.uid.RLELossless)
    file.save_as(path, enforce_file_format=True)
    return path


def write_fits(path, *arrays):
    """Save each array as a unit of one FITS file, bottom row first, and return the path."""
    from astropy.io import fits

    first, *rest = (np.flip(array, -2) for array in arrays)
    fits.HDUList([fits.PrimaryHDU(first), *map(fits.ImageHDU, rest)]).writeto(path)
    return path


def read_clip(video, **options):
    """Return all that a source gives: its frames as one array, their numbers, and its warnings."""
    with open_clip(video, **options) as source:
        numbers, frames = zip(*((f.number, f.pixels()) for f in source.frames()), strict=True)
        return Read(np.stack(frames), list(numbers), source.warnings)

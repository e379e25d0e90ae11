"""Which reader a file, a folder or an array needs."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from importlib.resources.abc import Traversable
from pathlib import Path

import numpy as np

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.media import stacks
from bgsub.media.archive import open_zip
from bgsub.media.decoding import decoding
from bgsub.media.images import TIFF_SIGNATURES, read_picture
from bgsub.media.layout import FRAME_FOLDERS, PICTURE_SUFFIXES, Listing, find_frames
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.numbering import ALL_FRAMES, FrameRange
from bgsub.media.rare_formats import plugin_for, rare_pictures
from bgsub.media.source import Source
from bgsub.media.stills import Picture, Stills

_ZIP_SIGNATURE = b"PK"


def open_source(
    video: Path | Sequence[Path] | Array,
    *,
    frames: FrameRange = ALL_FRAMES,
    fps: float | None = None,
    threads: int | None = None,
) -> Source:
    """Open a file, a folder of frames, or an array of frames.

    `fps` replaces any times that the source holds; `threads` caps a video's decoder.
    """
    if isinstance(video, np.ndarray):
        array = Stills("array", None)
        array.load(_from_one(stacks.array_pictures(video, "the array")), frames, fps)
        return array

    if not isinstance(video, Path):
        return _open_video(video[0], video, frames, fps, threads)

    with ExitStack() as on_failure:
        source = on_failure.enter_context(Stills(_name(video), video))
        pictures = _list_pictures(video, source)
        if pictures is None:
            return _open_video(video, [video], frames, fps, threads)
        source.load(pictures, frames, fps)
        on_failure.pop_all()
    return source


def _open_video(
    path: Path, files: Sequence[Path], frames: FrameRange, fps: float | None, threads: int | None
) -> Source:
    from bgsub.media.recording import open_tracks  # PyAV is slow to import.
    from bgsub.media.video import Video

    video = Video(path.stem, path)
    video.load(open_tracks(files, video.warn), frames, fps, threads)
    return video


def _name(path: Path) -> str:
    if not path.is_dir():
        return path.stem
    folder = path.resolve() if path.name in ("", "..") else path.absolute()
    is_cdnet = folder.name == "input" and (folder.parent / "groundtruth").is_dir()
    return (folder.parent if is_cdnet else folder).name or "frames"


def _list_pictures(path: Path, source: Stills) -> dict[int, Picture] | None:
    """List the frames of anything but a video file, which is told by its first bytes."""
    if path.is_dir():
        pictures = _folder_pictures(path, source)
        if path.resolve().name.lower() in FRAME_FOLDERS:
            source.folders = [*source.folders, Listing(path.resolve().parent)]
        return pictures
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device, which cannot be read twice: give a file")
    with decoding(path), path.open("rb") as file:
        start = file.read(4096)
    suffix = path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty: copy or record it again")
    if suffix == ".npz":
        return _from_one(stacks.npz_pictures(path))
    if start.startswith(_ZIP_SIGNATURE):
        return _folder_pictures(open_zip(path, source.resources), source)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return _from_one(stacks.npy_pictures(path))
    if start.startswith(b"MATLAB"):
        return _from_one(stacks.mat_pictures(path, source.resources))
    if start.startswith(TIFF_SIGNATURES):
        from bgsub.media.tiff import tiff_pictures

        return _from_one(tiff_pictures(path, source.resources, source.warn))
    if plugin := plugin_for(path.name, start):
        stack = rare_pictures(path, plugin, source.resources)
        if len(stack) == 1:
            raise _one_picture(path)
        return _from_one(stack)
    is_animated = start.startswith(b"GIF") or b"acTL" in start
    if suffix in PICTURE_SUFFIXES and not is_animated:
        read_picture(path)  # A damaged or huge one has a better message of its own.
        raise _one_picture(path)
    return None


def _one_picture(path: Path) -> InputError:
    return InputError(f"{path} is one picture, and {MIN_FRAMES} frames are needed: give its folder")


def _folder_pictures(folder: Traversable, source: Stills) -> dict[int, Picture]:
    files, source.folders = find_frames(folder, source.warn)
    return {number: Picture(file, partial(read_picture, file)) for number, file in files.items()}


def _from_one(pictures: Sequence[Picture]) -> dict[int, Picture]:
    return dict(enumerate(pictures, start=1))

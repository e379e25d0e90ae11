"""TIFF stacks."""

import io
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.media.choice import Choice
from bgsub.media.decoding import decoding
from bgsub.media.limits import check_frame_size
from bgsub.media.stacks import mapped_pictures
from bgsub.media.stills import Picture, Stack
from bgsub.media.tiff_axes import Arrangement, arrange
from bgsub.media.tiff_pages import decode_page, open_tiff


def tiff_stack(
    file: Traversable, resources: ExitStack, choice: Choice, warn: Callable[[str], None]
) -> Stack:
    """List a stack's frames: its pages, but for thumbnails, grouped as it describes them."""
    lock = threading.Lock()
    planes: list[Picture] = []

    def read(index: int) -> Array:
        if planes:
            return planes[index].read()
        with lock, decoding(name := f"page {index + 1} of {file}"):
            return decode_page(tiff.pages[index], name)

    with decoding(file):
        tiff = resources.enter_context(_open(file))
        first = tiff.pages.first
        check_frame_size(first.imagewidth, first.imagelength, file)
        if len(tiff.pages) == 1 and tiff.series[0].is_truncated and isinstance(file, Path):
            # Past 4 GB, ImageJ describes only the first page, and the others follow it.
            mapped: Any = tifffile.memmap(file, mode="r").reshape(-1, *first.shape)
            planes = mapped_pictures(mapped, file, Choice())
            pages = whole = list(range(len(planes)))
        else:
            pages, whole = _sound_pages(tiff, file, warn)
        layout = arrange(tiff, pages, file, choice)
    return Stack(_frames(layout, whole, read, _samples(first, choice), file, choice), layout.fps)


def has_several_pages(file: Traversable) -> bool:
    """Tell whether a file is a stack. A damaged one is not."""
    with suppress(InputError), decoding(file), _open(file) as tiff:
        has_more = not all(map(_is_thumbnail, tiff.pages[1:3]))
        return has_more or (tiff.imagej_metadata or {}).get("images", 1) > 1
    return False


def _open(file: Traversable) -> tifffile.TiffFile:
    return open_tiff(file if isinstance(file, Path) else io.BytesIO(file.read_bytes()))


def _sound_pages(
    tiff: Any, name: object, warn: Callable[[str], None]
) -> tuple[list[int], list[int]]:
    """Return the pages that are no thumbnails, and those of them that are not cut off."""
    ends = {at: _end(page) for at, page in enumerate(tiff.pages) if not _is_thumbnail(page)}
    whole = [index for index, end in ends.items() if end <= tiff.filehandle.size]
    claimed = (tiff.imagej_metadata or {}).get("images", 0)
    if max(claimed, len(ends)) > len(whole) or _ends_early(tiff):
        if not whole:
            raise ValueError("it is cut off in its first page")
        warn(f"{name} is cut off: its first {len(whole)} pages are used")
    return list(ends), whole


def _samples(page: Any, choice: Choice) -> int:
    """Count the channels to choose from within a page: colours and alpha are none, unasked."""
    is_grey = page.photometric == tifffile.PHOTOMETRIC.MINISBLACK
    if choice.channel or (is_grey and page.samplesperpixel != 3 and not any(page.extrasamples)):
        is_inked = page.photometric == tifffile.PHOTOMETRIC.SEPARATED
        return min(page.samplesperpixel, 3) if is_inked else page.samplesperpixel
    return 1


def _frames(
    layout: Arrangement,
    whole: list[int],
    read: Callable[[int], Array],
    samples: int,
    name: object,
    choice: Choice,
) -> list[Picture]:
    _, channels, slices = layout.pages.shape
    samples = samples if channels == 1 else 1
    labels = layout.channel_names
    if len(labels) != channels * samples:
        labels = [""] * (channels * samples)
    channel, sample = divmod(choice.pick("channel", labels, name), samples)
    if slices > 1:
        choice.tell(f"{name} holds {slices} slices for each time: a frame is their mean")

    def frame(pages: Sequence[int]) -> Array:
        pixels = read(pages[0])
        if len(pages) > 1:
            mean = sum(map(read, pages[1:]), pixels.astype(np.float64)) / len(pages)
            pixels = (mean if pixels.dtype.kind == "f" else np.rint(mean)).astype(pixels.dtype)
        return pixels[..., sample] if samples > 1 else pixels

    grid = layout.pages[:, channel]
    rows = grid[np.isin(grid, whole).all(axis=1)].tolist()
    if not rows:
        raise InputError(f"{name} holds no whole frame: copy it again")
    return [Picture(f"page {row[0] + 1} of {name}", partial(frame, row)) for row in rows]


def _is_thumbnail(page: Any) -> bool:
    return bool(page.keyframe.is_reduced)


def _end(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))


def _ends_early(tiff: Any) -> bool:
    """Tell whether the last page that was found points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return any(tiff.filehandle.read(tiff.tiff.offsetsize))

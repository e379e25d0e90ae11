"""TIFF files, of one page or many."""

import io
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bgsub.arrays import Array
from bgsub.media.decoding import decoding, upright
from bgsub.media.limits import check_frame_size
from bgsub.media.stacks import mapped_pictures
from bgsub.media.stills import Picture


def decode_tiff(data: bytes, name: object) -> Array:
    """Decode a file's first page."""
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return _decode_page(tiff.pages.first, name)


def tiff_pictures(path: Path, resources: ExitStack, warn: Callable[[str], None]) -> list[Picture]:
    """List a stack's pages, but for thumbnails."""
    lock = threading.Lock()

    def read(index: int, name: str) -> Array:
        with lock, decoding(name):
            return _decode_page(tiff.pages[index], name)

    with decoding(path):
        tiff = resources.enter_context(tifffile.TiffFile(path))
        first = tiff.pages.first
        check_frame_size(first.imagewidth, first.imagelength, path)
        if len(tiff.pages) == 1 and tiff.series[0].is_truncated:
            # Past 4 GB, ImageJ describes only the first page, and the others follow it.
            return mapped_pictures(tifffile.memmap(path, mode="r"), path)
        kept = [index for index, page in enumerate(tiff.pages) if not _is_thumbnail(page)]
        whole = [index for index in kept if _end(tiff.pages[index]) <= tiff.filehandle.size]
        claimed = (tiff.imagej_metadata or {}).get("images", 0)
        if max(claimed, len(kept)) > len(whole) or _ends_early(tiff):
            if not whole:
                raise ValueError("it is cut off in its first page")
            warn(f"{path} is cut off: its first {len(whole)} pages are used")
    names = [f"page {index + 1} of {path}" for index in whole]
    return [
        Picture(name, partial(read, index, name)) for index, name in zip(whole, names, strict=True)
    ]


def _is_thumbnail(page: Any) -> bool:
    return bool(page.keyframe.is_reduced)


def _end(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))


def _ends_early(tiff: Any) -> bool:
    """Tell whether the last page that was found points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return any(tiff.filehandle.read(tiff.tiff.offsetsize))


def _decode_page(page: Any, name: object) -> Array:
    check_frame_size(page.imagewidth, page.imagelength * page.imagedepth, name)
    pixels: Array = page.asarray(maxworkers=1)
    if page.axes == "SYX":
        pixels = np.moveaxis(pixels, 0, 2)
    if pixels.ndim not in (2, 3) or not pixels.size or pixels.dtype.kind not in "buif":
        raise ValueError("it holds no picture")
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        pixels = colours.astype(np.uint8)[pixels.astype(np.intp)]
    elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
        pixels = ~pixels
    return upright(pixels, page.tags.valueof("Orientation", 1))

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
from bgsub.media.images import decoding, upright
from bgsub.media.limits import check_frame_size
from bgsub.media.stacks import array_pictures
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
            return array_pictures(tifffile.memmap(path, mode="r"), str(path))
        kept = [index for index, page in enumerate(tiff.pages) if not page.keyframe.is_reduced]
        claimed = (tiff.imagej_metadata or {}).get("images", 0)
        if claimed > len(kept) or _ends_early(tiff):
            warn(f"{path} is cut off: its first {len(kept)} pages are used")
    names = [f"page {index + 1} of {path}" for index in kept]
    return [
        Picture(name, partial(read, index, name)) for index, name in zip(kept, names, strict=True)
    ]


def _ends_early(tiff: tifffile.TiffFile) -> bool:
    """Tell whether the last page that was found points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return any(tiff.filehandle.read(tiff.tiff.offsetsize))


def _decode_page(page: Any, name: object) -> Array:
    check_frame_size(page.imagewidth, page.imagelength * page.imagedepth, name)
    pixels: Array = page.asarray(maxworkers=1)
    if page.axes == "SYX":
        pixels = np.moveaxis(pixels, 0, 2)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        pixels = colours.astype(np.uint8)[pixels.astype(np.intp)]
    elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
        pixels = ~pixels
    return upright(pixels, page.tags.valueof("Orientation", 1))

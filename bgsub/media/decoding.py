"""What the readers of pictures share: their errors, and turning a picture upright."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cv2
import numpy as np
import PIL.Image

from bgsub.arrays import Array
from bgsub.errors import BgsubError, InputError
from bgsub.media.limits import frame_too_large
from bgsub.runtime.host import muted, shared

_LOGGERS = ("imagecodecs", "tifffile")
_WARNERS = re.compile(
    r"PIL\.(Image|TiffImagePlugin|JpegImagePlugin)$|(astropy|pydicom)\.|imageio\.plugins\."
)


@shared
def _quiet_decoders() -> Iterator[None]:
    """Silence the decoders. What matters comes back as an error that names the file."""
    log = cv2.utils.logging
    # catch_warnings would also undo what the host's other threads do meanwhile.
    filters: Any = warnings.filters
    ignore = ("ignore", None, Warning, _WARNERS, 0)
    with suppress(ValueError), ExitStack() as undo:  # The host may have reset its filters.
        filters.insert(0, ignore)
        undo.callback(filters.remove, ignore)
        undo.callback(log.setLogLevel, log.getLogLevel())
        log.setLogLevel(log.LOG_LEVEL_SILENT)
        for name in _LOGGERS:
            undo.enter_context(muted(logging.getLogger(name)))
        yield


@contextmanager
def decoding(name: object) -> Iterator[None]:
    """Turn a decoder's failure into an error that names the file."""
    try:
        with _quiet_decoders():
            yield
    except (BgsubError, MemoryError):
        raise
    except PIL.Image.DecompressionBombError:
        raise frame_too_large(name) from None
    except PIL.UnidentifiedImageError:
        raise InputError(f"{name} is damaged, or not a picture: replace or remove it") from None
    except Exception as error:  # Each library has errors of its own, and leaks others.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name} ({error.strerror}): check the path") from None
        raise InputError(f"{name} is damaged ({error}): replace or remove it") from error


def upright(pixels: Array, orientation: int) -> Array:
    """Undo one of EXIF's eight orientations."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)

"""Arrays as PNG files."""

import struct
import zlib

import cv2
import imagecodecs
import numpy as np

from bgsub.arrays import Array, Mask

_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def encode_png(pixels: Array) -> bytes:
    """Encode a mask (as 0 and 255), or a grey, RGB or RGBA picture."""
    if pixels.dtype == bool:
        return _encode_mask(pixels)
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(
            pixels, cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        )
    return cv2.imencode(".png", pixels)[1].tobytes()


def _encode_mask(mask: Mask) -> bytes:
    """zlib-ng packs a mask's long runs five times as fast as OpenCV's PNG writer."""
    height, width = mask.shape
    rows = np.empty((height, 1 + width), np.uint8)
    rows[:, 0] = 0  # no filter
    np.negative(mask.view(np.uint8), out=rows[:, 1:])  # 1 becomes 255
    chunks = (
        b"IHDR" + struct.pack(">IIB4x", width, height, 8),
        b"IDAT" + imagecodecs.zlibng_encode(rows.ravel(), level=2),  # type: ignore[arg-type]
        b"IEND",
    )
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )

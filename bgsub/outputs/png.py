"""Arrays as PNG files."""

import cv2
import numpy as np

from bgsub.arrays import Array


def encode_png(pixels: Array) -> bytes:
    """Encode a mask (as 0 and 255), or a grey, RGB or RGBA picture."""
    options = []
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8) * np.uint8(255)
        options = [cv2.IMWRITE_PNG_FILTER, cv2.IMWRITE_PNG_FILTER_NONE]  # faster and smaller
    elif pixels.ndim == 3:
        pixels = cv2.cvtColor(
            pixels, cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        )
    return cv2.imencode(".png", pixels, options)[1].tobytes()

"""Names for the kinds of array that pass between modules, and conversions between them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Image: TypeAlias = NDArray[Any]
"""Height × width (grey) or height × width × 3 (RGB): uint8, or float32 on [0, 1]."""

Mask: TypeAlias = NDArray[np.bool_]
"""Height × width, true on the foreground."""

Part: TypeAlias = tuple[slice, slice]
"""A box in a picture, as its rows and its columns."""


def as_bytes(image: Image) -> Image:
    """Return the image as uint8, with unobserved (NaN) pixels black."""
    if image.dtype == np.uint8:
        return image
    return np.rint(np.nan_to_num(image).clip(0, 1) * 255).astype(np.uint8)


def as_unit(image: Image) -> Image:
    """Return the image as float32 on [0, 1]."""
    if image.dtype == np.uint8:
        return image / np.float32(255)
    return image.astype(np.float32, copy=False)

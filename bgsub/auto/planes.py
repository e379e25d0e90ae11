"""Pictures as planes of luma and chroma (YCrCb), and the image operations that the method shares.

A level is 1/255 of white, whatever the depth of the source. NaN marks an unobserved pixel.
"""

from collections.abc import Sequence
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsub.arrays import Array, Image, Mask
from bgsub.model.elementary import Real
from bgsub.runtime.jit import inline, kernel

Planes: TypeAlias = NDArray[np.float32]
"""3 × height × width, in 8-bit levels: luma, then two chroma planes that are zero for grey."""

WHITE = 255.0
PLANE_NOISE = np.array([[1], [0.6], [0.6]], np.float32)
"""Each plane's noise as a share of luma's: cameras and codecs smooth chroma more. Tuned: less
marks colour fringes, and more misses objects that differ only in hue."""
TO_RGB = np.array([[1, 1.403, 0], [1, -0.714, -0.344], [1, 0, 1.773]], np.float32)
"""From (Y, Cr, Cb), by ITU-R BT.601."""

_REFERENCE_PIXELS = 320 * 240
"""The size for which lengths in pixels are stated. `spatial_size` scales them to any other."""


def to_planes(image: Image, colour: bool = True) -> Planes:
    """Convert a grey or RGB image; without `colour`, keep its luma alone."""
    planes = np.empty((3, *image.shape[:2]), np.float32)
    scale = levels_per_unit(image)
    if image.ndim == 2:
        planes[0], planes[1:] = image * scale, 0
        return planes
    _split(flat_rgb(image), scale, np.float32(colour), planes.reshape(3, -1))
    return planes


def levels_per_unit(image: Image) -> np.float32:
    return np.float32(1 if image.dtype == np.uint8 else WHITE)


def flat_rgb(image: Image) -> Array:
    """Lay an image's colours end to end, for a kernel."""
    pixels = (image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)).ravel()
    pixels.flags.writeable = False  # One compiled kernel then serves every source.
    return pixels


def gaps_in(image: Image) -> Mask | None:
    """Mark the pixels that were not observed, if there are any."""
    if image.dtype == np.uint8 or not (gaps := np.isnan(np.atleast_3d(image)).any(2)).any():
        return None
    return gaps


def gaps_filled(planes: Array) -> Array:
    """Fill the NaN in a plane, or in each of a stack, from the pixels around, or else with zero."""
    if not (gaps := np.isnan(planes)).any():
        return planes
    known, result = np.nan_to_num(planes), planes.copy()
    for at in np.ndindex(planes.shape[:-2]):
        near = blurred(known[at], 0.8) / (blurred((~gaps[at]).astype(np.float32), 0.8) + 1e-6)
        np.copyto(result[at], near, where=gaps[at])
    return result


def to_image(planes: Planes, colour: bool) -> Image:
    """Convert to float32 on [0, 1], RGB or grey."""
    image = cv2.transform(cv2.merge(list(planes)), TO_RGB / WHITE) if colour else planes[0] / WHITE
    return image.clip(0, 1, out=image)


def to_bytes(planes: Planes, colour: bool) -> Image:
    """Convert to uint8, RGB or grey."""
    levels = [
        cv2.addWeighted(plane, 1, plane, 0, offset, dtype=cv2.CV_8U)  # rounds and clips in one pass
        for plane, offset in zip(planes, (0, 128, 128) if colour else (0,), strict=False)
    ]
    return cv2.cvtColor(cv2.merge(levels), cv2.COLOR_YCrCb2RGB) if colour else levels[0]


def spatial_size(shape: Sequence[int]) -> float:
    """The length that one pixel of a 320 × 240 frame has in a frame of this shape."""
    return float(shape[-1] * shape[-2] / _REFERENCE_PIXELS) ** 0.5


def grid_shape(shape: Sequence[int], cells: int, least_side: int = 1) -> tuple[int, int]:
    """The rows and columns of about this many square cells over a frame."""
    height, width = shape[-2:]
    side = max(least_side, (height * width / cells) ** 0.5)
    return max(1, round(height / side)), max(1, round(width / side))


def resized(layers: Array, shape: Sequence[int]) -> Array:
    """Resize a float32 plane, or each in a stack of them, by averaging or by interpolation."""
    height, width = shape[-2:]
    if layers.shape[-2:] == (height, width):
        return layers
    method = cv2.INTER_AREA if width < layers.shape[-1] else cv2.INTER_LINEAR
    result = np.empty((*layers.shape[:-2], height, width), np.float32)
    for index in np.ndindex(layers.shape[:-2]):
        plane = layers[index]
        # Halving is several times quicker than any other step.
        while all(
            old > 3 * new and not old % 2
            for old, new in zip(plane.shape, (height, width), strict=True)
        ):
            plane = cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=method)
        cv2.resize(plane, (width, height), result[index], interpolation=method)
    return result


def halved(layers: Array) -> Array:
    return resized(layers, [-(-side // 2) for side in layers.shape[-2:]])


def blurred(plane: Array, sigma: float) -> Array:
    """Blur by a Gaussian, cut off at two standard deviations."""
    taps = 2 * max(1, round(2 * sigma)) + 1
    return cv2.GaussianBlur(plane, (taps, taps), sigma)


def quantile(stack: Array, share: float) -> Array:
    """The value below which this share lies, along the first axis."""
    # A vectorised sort along the last axis is several times quicker than np.quantile.
    return np.sort(np.moveaxis(stack, 0, -1).copy())[
        ..., int(share * (len(stack) - 1) + 0.5)
    ].copy()


@inline
def luma_and_chroma(rgb: Array, i: int, scale: Real, chroma: Real) -> tuple[Real, Real, Real]:
    """Convert one pixel of `flat_rgb`. `chroma` is 1, or 0 to drop the colour."""
    red, green = np.float32(rgb[3 * i]), np.float32(rgb[3 * i + 1])
    blue = np.float32(rgb[3 * i + 2])
    # Written from green, so that grey gives a chroma of exactly zero.
    luma = green + np.float32(0.299) * (red - green) + np.float32(0.114) * (blue - green)
    return (
        scale * luma,
        scale * chroma * np.float32(0.713) * (red - luma),
        scale * chroma * np.float32(0.564) * (blue - luma),
    )


@kernel
def _split(rgb: Array, scale: Real, chroma: Real, planes: Array) -> None:
    for i in range(planes.shape[1]):
        planes[0, i], planes[1, i], planes[2, i] = luma_and_chroma(rgb, i, scale, chroma)

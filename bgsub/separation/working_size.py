"""The size and region in which a run works, and the way back to the source's size."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from bgsub.arrays import Image, Mask, Part
from bgsub.errors import InputError
from bgsub.media.pictures.decode import read_mask
from bgsub.media.source import Frame, Planar
from bgsub.separation.regions import box_around, drop_small_regions
from bgsub.settings.plan import WorkingSizePlan

# More pixels than this cost time and add little: a mask's errors lie in its objects, not its grid.
_AUTO_PIXELS = 640 * 360


def auto_scale(width: int, height: int, pixels: int = _AUTO_PIXELS) -> float:
    """Choose the factor that brings a large frame down to about this many pixels."""
    excess = math.sqrt(width * height / pixels)
    # Whole ratios shrink several times faster than others.
    return 1 / max(1, math.ceil(excess - 0.2))


class WorkingSize:
    """Applies --scale, --roi and --min-area."""

    def __init__(self, width: int, height: int, plan: WorkingSizePlan, usual_area: int = 0) -> None:
        """`usual_area`, in pixels of the source, stands for a --min-area of auto."""
        self.scale = auto_scale(width, height) if plan.scale == "auto" else plan.scale
        self.width = max(1, round(width * self.scale))
        self.height = max(1, round(height * self.scale))
        self._full_size = (width, height)
        self.is_full = self._full_size == (self.width, self.height)
        self.factors = height / self.height, width / self.width
        shrinking = width * height / (self.width * self.height)
        min_area = usual_area if plan.min_area == "auto" else plan.min_area
        self.chosen = {"scale": self.scale, "min_area": min_area}
        self._min_area = min_area / shrinking
        self._full_roi = None if plan.roi is None else _read_roi(plan.roi, width, height)
        self.roi: Mask | None = None
        if self._full_roi is not None:
            self.roi = self.shrink(self._full_roi.astype(np.float32)) > 0

    def read(self, frame: Frame, whole: Callable[[], Image] | None = None) -> Image:
        """Return a frame at the working size. `whole` may stand in for its `pixels`."""
        pixels = frame.pixels
        small = pixels.shrunk(self.width, self.height) if isinstance(pixels, Planar) else None
        return self.shrink((whole or pixels)()) if small is None else small

    def shrink(self, image: Image) -> Image:
        """Bring a source frame to the working size."""
        if self.is_full:
            return image
        small = self._averaged(image)
        if image.dtype == np.uint8 or not np.isnan(small).any():
            return small
        with np.errstate(invalid="ignore"):  # NaN stays only where nothing at all was observed
            return self._averaged(np.nan_to_num(image)) / self._averaged(
                np.float32(1) - np.isnan(image)
            )

    def enlarge(self, layer: Image) -> Image:
        """Bring a layer of the working size to the source's size."""
        if self.is_full:
            return layer
        shape = self.enlarged_shape(layer.shape[:2])
        return cv2.resize(layer, shape[::-1], interpolation=cv2.INTER_LINEAR)

    def enlarged_shape(self, shape: Sequence[int]) -> tuple[int, int]:
        """Return the height and width, at the source's scale, of a plane of any extent."""
        return round(shape[-2] * self.factors[0]), round(shape[-1] * self.factors[1])

    def within_roi(self, mask: Mask) -> Mask:
        """Keep a mask of the working size to the region of interest."""
        return mask if self.roi is None else mask & self.roi

    def restrict(self, mask: Mask) -> Mask:
        """Keep a mask of the working size to the region and the least area."""
        mask = self.within_roi(mask)
        if self._min_area > 1:
            mask = drop_small_regions(mask, self._min_area)
        return mask

    def enlarge_mask(self, mask: Mask) -> Mask:
        """Bring a mask to the source's size."""
        if self.is_full:
            return mask
        large = np.zeros(self._full_size[::-1], np.uint8)
        if mask.any():
            part, large_part = self.parts_round(mask)
            soft = self.enlarge(mask[part].view(np.uint8) * np.uint8(255))
            cv2.threshold(soft, 127, 1, cv2.THRESH_BINARY, large[large_part])
        return self.within_full_roi(large.view(bool))

    def parts_round(self, mask: Mask) -> tuple[Part, Part]:
        """Return a box round a mask that can be enlarged alone, and its place at the full size."""
        if not all(factor.is_integer() for factor in self.factors):  # A part would be off the grid.
            return np.s_[:, :], np.s_[:, :]
        rows, columns = part = box_around(mask, 1)
        top, left = self.enlarged_shape((rows.start, columns.start))
        bottom, right = self.enlarged_shape((rows.stop, columns.stop))
        return part, np.s_[top:bottom, left:right]

    def within_full_roi(self, mask: Mask) -> Mask:
        """Keep a mask of the source's size to the region of interest."""
        return mask if self._full_roi is None else mask & self._full_roi

    def _averaged(self, image: Image) -> Image:
        if self._full_size == (4 * self.width, 4 * self.height):  # Halving twice is far quicker.
            image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return cv2.resize(image, (self.width, self.height), interpolation=cv2.INTER_AREA)


def _read_roi(path: Path, width: int, height: int) -> Mask:
    roi = read_mask(path)
    if roi.shape != (height, width):
        raise InputError(
            f"{path} is {roi.shape[1]} × {roi.shape[0]} and the frames are "
            f"{width} × {height}: give --roi an image of the frames' size"
        )
    if not roi.any():
        raise InputError(f"{path} is all black: paint the region of interest white")
    return roi

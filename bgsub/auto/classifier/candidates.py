"""Finds the patches of a frame that the network must classify, by a cheap and lenient test.

The squared normalised residual is averaged over small cells, and thresholded with hysteresis. The
cells that pass are covered with a few rectangles, so a quiet frame costs no run of the network.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask, Part
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.planes import Planes
from bgsub.model.elementary import ZERO, Real, where
from bgsub.runtime.jit import inline, kernel
from bgsub.separation.regions import regions_with

CELL_PIXELS = 4
"""Pixels: a cell's side. Averaging over 16 pixels calms the noise, and keeps a small object."""
SEED_DEVIATIONS, _GROW_DEVIATIONS = 4.25, 2.6
"""A candidate is a region of cells past the second, with one past the first (root mean square).
Tuned: higher values miss faint objects, and lower ones spend the network's time on noise."""
_GAIN_ERROR = 0.01
"""The error allowed to the fitted light, as a share of the brightness. It is added to the noise.
Tuned: less makes candidates of bright areas, and more hides faint objects in them."""
_HAZY_CONTRAST, _CLEAR_CONTRAST = 28.5, 60.0
"""Levels, tuned. Between them `_GAIN_ERROR` shrinks with the contrast, as haze evens the light."""
TILE = 16
"""Pixels. The network halves its input four times, so a patch's sides are multiples of this."""
_THICK_CELLS, _THICK_SHARE = 7, 0.2
"""A patch is halved if this share of its seeds lies in parts that are this many cells thick. The
network then sees more of the object and its shadow. Tuned: lower values blur thin objects."""
_LEAST_OVERLOOKED_CELLS = 6
"""Fewer unexplained seeds are not worth another run. Tuned: less costs time, and finds no more."""
_PATCH_OVERHEAD_CELLS = 160
"""The fixed cost of one run of the network, as an area. It decides when two patches are merged."""

_MARGIN_KERNEL, _THICK_KERNEL = (np.ones((side, side), np.uint8) for side in (5, _THICK_CELLS))
_QUARTER = np.float32(0.25)


def find_patches(squares: Array) -> list["Patch"]:
    """Cover the cells whose residual is high, and a margin round them, with a few rectangles."""
    cells = cell_means(squares)
    if not (seeds := cells > SEED_DEVIATIONS**2).any():
        return []
    found = []
    for top, left, bottom, right in cover(regions_with(cells > _GROW_DEVIATIONS**2, seeds)):
        step = 1 + _is_thick(seeds[top:bottom, left:right])
        edges = CELL_PIXELS * top, CELL_PIXELS * left, CELL_PIXELS * bottom, CELL_PIXELS * right
        found.append(Patch(*edges, step).widened(*squares.shape))
    return found


def cover(cells: Mask) -> list[tuple[int, ...]]:
    """Cover some cells and a margin with a few boxes, each as top, left, bottom and right."""
    near = cv2.dilate(cells.view(np.uint8), _MARGIN_KERNEL)
    outlines = cv2.findContours(near, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    return _merged([(y, x, y + h, x + w) for x, y, w, h in map(cv2.boundingRect, outlines)])


def squared_residual(frame: Planes, expected: Planes, noise: Noise) -> Array:
    """Return the square of each pixel's residual, in deviations."""
    squares = np.empty(frame.shape[1:], np.float32)
    f, e, n = (planes.reshape(len(planes), -1) for planes in (frame, expected, noise.maps))
    _normalise(f, e, n, gain_error_for(noise), squares.ravel())
    return squares


def gain_error_for(noise: Noise) -> np.float32:
    contrast = min(max(noise.contrast, _HAZY_CONTRAST), _CLEAR_CONTRAST)
    return np.float32(_GAIN_ERROR * contrast / _CLEAR_CONTRAST)


def cell_means(squares: Array) -> Array:
    """Average over each cell."""
    height, width = squares.shape
    if height % CELL_PIXELS or width % CELL_PIXELS:
        squares = cv2.copyMakeBorder(
            squares, 0, -height % CELL_PIXELS, 0, -width % CELL_PIXELS, cv2.BORDER_REPLICATE
        )
    return _halved(_halved(squares))  # several times quicker than in one step


class Patch(NamedTuple):
    """A rectangle of the frame. The network sees it shrunk by `step`, which is 1 or 2."""

    top: int
    left: int
    bottom: int
    right: int
    step: int

    @property
    def slices(self) -> Part:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def widened(self, height: int, width: int) -> "Patch":
        """Grow evenly to whole tiles, as far as a frame of this size has room."""
        top, bottom = _widened(self.top, self.bottom, TILE * self.step, height)
        left, right = _widened(self.left, self.right, TILE * self.step, width)
        return Patch(top, left, bottom, right, self.step)

    def cut(self, *stacks: Array) -> Array:
        """Cut it out of some stacks of planes, as one stack that is padded to whole tiles."""
        sides = self.bottom - self.top, self.right - self.left
        shape = [TILE * -(-side // (TILE * self.step)) for side in sides]
        part = np.empty((sum(map(len, stacks)), *shape), np.float32)
        _gather(tuple(map(np.ascontiguousarray, stacks)), self.top, self.left, self.step, part)
        return part

    def overlooked(self, squares: Array, logits: Array, shape: Sequence[int]) -> list["Patch"]:
        """Cover the seeds that the network left unexplained at half size, for a run at full size.

        They may be small objects beside a large one. `squares` and `logits`, of an object or its
        shadow, are as `cut` makes them. `shape` is the frame's.
        """
        explained = cv2.dilate((logits > 0).view(np.uint8), _MARGIN_KERNEL)
        rows, columns = (-((part.start - part.stop) // CELL_PIXELS) for part in self.slices)
        seeds = _halved(squares * (explained == 0))[:rows, :columns] > SEED_DEVIATIONS**2
        if np.count_nonzero(seeds) < _LEAST_OVERLOOKED_CELLS:
            return []
        boxes = CELL_PIXELS * np.array(cover(seeds)) + (self.top, self.left) * 2
        return [Patch._make([*box, 1]).widened(*shape) for box in boxes.tolist()]

    def restored(self, plane: Array) -> Array:
        """Bring a plane like those that were cut back to the patch's own size."""
        if self.step > 1:
            plane = cv2.resize(plane, None, fx=self.step, fy=self.step)
        return plane[: self.bottom - self.top, : self.right - self.left]


def _is_thick(seeds: Mask) -> bool:
    """Tell whether a fair share of a patch's seeds belong to a thick object."""
    if (count := np.count_nonzero(seeds)) < _THICK_KERNEL.size:
        return False
    thick = cv2.morphologyEx(seeds.astype(np.uint8), cv2.MORPH_OPEN, _THICK_KERNEL, borderValue=0)
    return cv2.countNonZero(thick) > _THICK_SHARE * int(count)


def _merged(boxes: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Merge two boxes wherever their bounding box costs the network no more than both do."""
    kept: list[tuple[int, ...]] = []
    while boxes:
        top, left, bottom, right = box = boxes.pop()
        cost = _PATCH_OVERHEAD_CELLS + (bottom - top) * (right - left)
        for y, x, end_y, end_x in kept:
            both = min(top, y), min(left, x), max(bottom, end_y), max(right, end_x)
            if (both[2] - both[0]) * (both[3] - both[1]) <= cost + (end_y - y) * (end_x - x):
                kept.remove((y, x, end_y, end_x))
                boxes.append(both)
                break
        else:
            kept.append(box)
    return kept


def _halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _widened(start: int, stop: int, tile: int, room: int) -> tuple[int, int]:
    length = tile * -((start - min(stop, room)) // tile)
    start = max(min((start + stop - length) // 2, room - length), 0)
    return start, min(start + length, room)


@kernel
def _normalise(f: Array, e: Array, n: Array, gain_error: Real, squares: Array) -> None:
    """Take the flat planes of the frame `f`, the expected background `e` and the noise `n`."""
    for i in range(len(squares)):
        luma, red, blue = f[0, i] - e[0, i], f[1, i] - e[1, i], f[2, i] - e[2, i]
        squares[i] = normalised(luma, red, blue, gain_error * e[0, i], n[0, i], n[1, i], n[2, i])


@inline
def normalised(
    luma: Real, red: Real, blue: Real, error: Real, up: Real, down: Real, chroma: Real
) -> Real:
    """Square one pixel's residual, over its noise and the error that is allowed to the light."""
    deviation = where(luma > ZERO, up, down)
    variance, colour = deviation * deviation + error * error, chroma * chroma + error * error
    return luma * luma / variance + (red * red + blue * blue) / (colour + colour)


@kernel
def _gather(stacks: tuple[Array, ...], top: int, left: int, step: int, part: Array) -> None:
    """Copy a patch, averaging 2 × 2 pixels if `step` is 2, and repeat the frame's border."""
    (_, height, width), plane = stacks[0].shape, 0
    # Unsigned indices spare the check for negative ones, which would stop the vectoriser.
    start, one = np.uint64(left), np.uint64(1)
    inside = np.uint64(min((width - left) // step, part.shape[2]))
    for layers in stacks:
        for own in range(len(layers)):
            for y in range(part.shape[1]):
                upper, lower = min(top + step * y, height - 1), min(top + step * y + 1, height - 1)
                if step == 1:
                    for x in range(inside):
                        part[plane, y, x] = layers[own, upper, start + x]
                else:
                    for x in range(inside):
                        at = start + x + x
                        pairs = layers[own, upper, at] + layers[own, upper, at + one]
                        pairs += layers[own, lower, at] + layers[own, lower, at + one]
                        part[plane, y, x] = _QUARTER * pairs
                for x in range(inside, np.uint64(part.shape[2])):
                    part[plane, y, x] = layers[own, upper, width - 1]
            plane += 1

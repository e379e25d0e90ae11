"""A frame in coarse blocks, and which of them show the background under whatever light."""

from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import WHITE, Planes, grid_shape
from bgsub.model.elementary import ZERO
from bgsub.runtime.jit import kernel

LIKENESS = 0.7
"""From this correlation on, a block's texture begins to count as the background's."""
PLAIN = 5.0
"""Levels. A block whose texture is off by less than this may be background, and may not."""
PLAIN_TRUST = 0.3

_BLOCKS = 768
_LEAST_SIDE = 4


class Blocks(NamedTuple):
    """One frame, seen in blocks."""

    means: Array
    """3 × rows × columns."""
    trust: Array
    """From 0 to 1. Light changes a block's brightness, and only an object changes its texture.
    Plain blocks get some weight too: a sky or a black frame has no other kind."""


class BlockGrid:
    """Compares frames with one background."""

    def __init__(self, background: Planes) -> None:
        self.shape = grid_shape(background.shape, _BLOCKS, _LEAST_SIDE)
        self._luma = background[0]
        self._rows, self._columns = (
            np.linspace(0, length, count + 1).round().astype(np.int64)
            for length, count in zip(self._luma.shape, self.shape, strict=True)
        )
        moments = self._moments(background)
        self.means = moments[:3]
        self._own = moments.reshape(5, -1)
        self._textured = np.count_nonzero(moments[3] - moments[0] ** 2 > PLAIN**2)

    def measure(self, frame: Planes) -> Blocks:
        moments = self._moments(frame)
        alike, trust = np.empty((2, *self.shape), np.float32)
        constants = np.array([LIKENESS, PLAIN, PLAIN_TRUST, self._textured], np.float32)
        _compare(moments.reshape(5, -1), self._own, constants, alike.ravel(), trust.ravel())
        return Blocks(moments[:3], trust)

    def average(self, planes: Planes) -> Array:
        """The mean of each block."""
        return self._moments(planes)[:3]

    def _moments(self, planes: Planes) -> Array:
        means = np.empty((5, *self.shape), np.float32)
        sums = np.empty((5, planes.shape[2]), np.float32)
        _pool(planes, self._luma, self._rows, self._columns, sums, means)
        return means


@kernel
def _pool(
    planes: Array, background: Array, rows: Array, columns: Array, sums: Array, means: Array
) -> None:
    """Average over each block: the three planes, luma², and luma times the background's.

    As a product of matrices, this would wake BLAS's threads for every frame.
    """
    for band in range(len(rows) - 1):
        for k in range(5):
            for x in range(planes.shape[2]):
                sums[k, x] = 0
        for y in range(rows[band], rows[band + 1]):
            for plane in range(3):
                for x in range(planes.shape[2]):
                    sums[plane, x] += planes[plane, y, x]
            for x in range(planes.shape[2]):
                sums[3, x] += planes[0, y, x] * planes[0, y, x]
                sums[4, x] += planes[0, y, x] * background[y, x]
        for block in range(len(columns) - 1):
            area = (rows[band + 1] - rows[band]) * (columns[block + 1] - columns[block])
            for k in range(5):
                total = ZERO
                for x in range(columns[block], columns[block + 1]):
                    total += sums[k, x]
                means[k, band, block] = total / np.float32(area)


@kernel
def _compare(frame: Array, background: Array, constants: Array, alike: Array, trust: Array) -> None:
    """Judge each block by its moments. In NumPy, each small step would hand over the GIL."""
    likeness, plain, plain_trust, textured = constants[0], constants[1], constants[2], constants[3]
    seen = 0.0
    for i in range(len(alike)):
        mean, usual = frame[0, i], background[0, i]
        variance, texture = frame[3, i] - mean * mean, background[3, i] - usual * usual
        covariance, gain = frame[4, i] - mean * usual, mean / (usual + 1)
        correlation = covariance / np.sqrt(abs(variance * texture) + 1)
        alike[i] = min(max(1.5 * (correlation - likeness) / (1 - likeness), 0.0), 1.0)
        trust[i] = variance - gain * (2 * covariance - gain * texture) < plain * plain
        seen += alike[i]
    # Where most of the texture is hidden, a plain block is likelier the thing that hides it.
    in_view = min(2 * (seen + 1) / (textured + 1), 1.0)
    for i in range(len(alike)):
        blank = not plain <= frame[0, i] <= WHITE - plain
        trust[i] = max(alike[i], plain_trust * (1.0 if blank else in_view * trust[i]))

"""Camera shake: whether there is any, and the motion of each frame against a steady view."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import Planes, blurred, grid_shape, quantile, resized
from bgsub.runtime.workers import Workers

_PROBES = 1200
_SMOOTHING = 1.2
"""Pixels. Widens the range over which an edge says which way it has moved."""
_STEPS = 8
_SEARCH_SIDE = 140
_MOST_DISTORTION = 0.15
_LEAST_SIDE = 16
_CHECKED_SAMPLES = 20
_SHAKEN_SHARE = 0.1
"""A camera shakes if more than this share of the samples has clearly moved."""
_CLEAR_SHIFT = 0.75
_CLEAR_GAIN = 0.2
_PAN = 0.2
"""Of the frame's side."""

_IDENTITY = np.eye(2, 3, dtype=np.float32)


class Motion(NamedTuple):
    """An affine map from the steady view to one frame."""

    matrix: Array
    clear: bool
    """Whether it is large, and explains most edges. A passing object explains only its own."""

    def to_steady(self, planes: Planes) -> Planes:
        return _warp(planes, self.matrix, cv2.WARP_INVERSE_MAP)

    def to_frame(self, planes: Array) -> Array:
        return _warp(planes, self.matrix, 0)


class Stabiliser:
    """Follows the strongest edge in each cell of a steady view."""

    panned = False
    """Whether some sample saw far past that view."""

    def __init__(self, luma: Array) -> None:
        smooth = blurred(luma, _SMOOTHING)
        slope_y, slope_x = np.gradient(smooth)
        y, x = _strongest(np.hypot(slope_x, slope_y))
        self._points = np.stack([x, y, np.ones_like(x)]).astype(np.float32)
        self._values = smooth[y, x]
        # Six columns for the motion, and two for a change of light that must not pass for one.
        columns = [*slope_x[y, x] * self._points, *slope_y[y, x] * self._points]
        self._jacobian = np.column_stack([*columns, self._values, self._points[2]]).astype(float)
        self._shrink = max(1, round(luma.size**0.5 / _SEARCH_SIDE))
        shape = luma.shape[0] // self._shrink, luma.shape[1] // self._shrink
        self._taper = cv2.createHanningWindow(shape[::-1], cv2.CV_32F)
        self._small = resized(luma, shape) * self._taper

    def motion(self, luma: Array) -> Motion:
        """Find a frame's shift by phase correlation, and refine it by robust Gauss-Newton steps."""
        smooth = blurred(luma, _SMOOTHING)
        shift, _ = cv2.phaseCorrelate(self._small, resized(luma, self._small.shape) * self._taper)
        shifted = _IDENTITY.copy()
        shifted[:, 2] = self._shrink * np.nan_to_num(shift)
        at_rest = self._misfit(smooth, _IDENTITY)
        better = np.median(self._misfit(smooth, shifted)) < np.median(at_rest)
        start = shifted if better else _IDENTITY

        matrix, light = start.copy(), np.zeros(2)
        for _ in range(_STEPS):
            residual = self._residual(smooth, matrix) - self._jacobian[:, 6:] @ light
            scale = 1.5 * np.median(abs(residual)) + 1
            weighted = self._jacobian.T / (1 + (residual / scale) ** 2) ** 2
            step = np.linalg.solve(weighted @ self._jacobian + np.eye(8), weighted @ residual)
            matrix -= step[:6].reshape(2, 3)
            light += step[6:]
        if not abs(matrix - _IDENTITY)[:, :2].max() < _MOST_DISTORTION:  # the steps ran away
            matrix = start

        improvement = at_rest - self._misfit(smooth, matrix)
        gain = np.mean(improvement > 1) - np.mean(improvement < -1)
        distance = np.median(np.hypot(*(matrix - _IDENTITY) @ self._points))
        clear = bool(gain > _CLEAR_GAIN and distance > _CLEAR_SHIFT)
        return Motion(matrix if gain > 0 else _IDENTITY, clear)

    def _residual(self, smooth: Array, matrix: Array) -> Array:
        x, y = (matrix @ self._points)[:, None]
        seen = cv2.remap(smooth, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return seen[0] - self._values

    def _misfit(self, smooth: Array, matrix: Array) -> Array:
        residual = self._residual(smooth, matrix)
        return abs(residual - np.median(residual))


def stabilise(samples: Array, workers: Workers) -> Stabiliser | None:
    """If the camera shakes, align the samples in place and return what aligns other frames."""
    if min(samples.shape[-2:]) < _LEAST_SIDE:
        return None
    lumas = samples[:: max(1, len(samples) // _CHECKED_SAMPLES), 0]
    median = quantile(lumas, 0.5)
    stabiliser = Stabiliser(min(lumas, key=lambda luma: cv2.norm(luma, median, cv2.NORM_L1)))
    if np.mean([motion.clear for motion in workers.map(stabiliser.motion, lumas)]) <= _SHAKEN_SHARE:
        return None

    def steady(planes: Planes) -> Planes:
        return stabiliser.motion(planes[0]).to_steady(planes)

    # One sample holds passers-by, and the median of the aligned ones does not.
    for _ in range(2):
        aligned = np.concatenate(list(workers.map(steady, lumas[:, None])))
        stabiliser = Stabiliser(quantile(aligned, 0.5))

    def align(index: int) -> float:
        motion = stabiliser.motion(samples[index, 0])
        samples[index] = motion.to_steady(samples[index])
        return float((abs(motion.matrix[::-1, 2]) / samples.shape[-2:]).max())

    stabiliser.panned = max(workers.each(align, len(samples))) > _PAN
    return stabiliser


def _strongest(strength: Array) -> tuple[Array, Array]:
    """The row and column of the greatest value in each cell."""
    rows, columns = grid_shape(strength.shape, _PROBES, least_side=2)
    tall, wide = strength.shape[0] // rows, strength.shape[1] // columns
    rows, columns = strength.shape[0] // tall, strength.shape[1] // wide
    cells = strength[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
    y, x = np.divmod(cells.transpose(0, 2, 1, 3).reshape(rows, columns, -1).argmax(-1), wide)
    return (y + tall * np.arange(rows)[:, None]).ravel(), (x + wide * np.arange(columns)).ravel()


def _warp(planes: Array, matrix: Array, flags: int) -> Array:
    result, size = np.empty_like(planes), (planes.shape[-1], planes.shape[-2])
    flags |= cv2.INTER_LINEAR
    for index in np.ndindex(planes.shape[:-2]):
        cv2.warpAffine(planes[index], matrix, size, result[index], flags, cv2.BORDER_REPLICATE)
    return result

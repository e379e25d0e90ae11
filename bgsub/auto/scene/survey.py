"""A first, coarse look at a window's samples, which prepares the background's problem."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import grid_shape, resized
from bgsub.auto.scene.coherence import agreement, coherent_picture
from bgsub.auto.scene.exposure import exposures
from bgsub.auto.scene.seams import with_seams
from bgsub.auto.scene.weights import changes, ripples, stillness
from bgsub.runtime.workers import Workers

OUTLIER = 4.0
"""Deviations. With `--mu auto`, a sample further than this from the background is foreground."""
NOISE_FLOOR = 2.5
"""Levels, or less in faint footage. Compression can leave a still area with no noise at all."""

_LEAST_CONTRAST = 10.0
_CELLS = 80 * 60
"""At this size an object is one patch, and not many."""


class Survey(NamedTuple):
    """What the samples show before there is a background. Its pictures are coarse."""

    corrections: Array
    """The matrix that brings each sample to the usual light."""
    contrast: float
    """The height of the strong edges."""
    noise: Array
    weights: Array


def survey(samples: Array, lighting: bool, weighted: bool, workers: Workers) -> Survey:
    """Measure each sample's exposure, each spot's noise, and the weight of each sample there."""
    shape = grid_shape(samples.shape, 4 * _CELLS)
    medium = np.stack(list(workers.map(lambda sample: resized(sample, shape), samples)))
    corrections = exposures(resized(medium, grid_shape(shape, _CELLS // 4)))
    if not lighting:
        corrections[:] = np.eye(3)
    medium = (corrections @ medium.reshape(len(medium), 3, -1)).reshape(medium.shape)
    coarse = resized(medium, grid_shape(shape, _CELLS))

    contrast = contrast_of(medium[:: 1 + len(medium) // 8, 0])
    floor = min(0.4 + contrast / 60, NOISE_FLOOR)
    change = changes(coarse[:, 0])
    own_change = ripples(coarse[:, 0], change)
    noise = np.hypot(floor, np.maximum(own_change, _grain(samples)))
    weights = np.ones_like(change)
    if weighted:
        reach = OUTLIER * np.hypot(floor, own_change)
        weights = with_seams(coarse, stillness(change, own_change), reach, workers)
        weights = agreement(medium, coherent_picture(medium, weights, noise, workers), noise)
    return Survey(corrections, contrast, noise, weights)


def _grain(samples: Array) -> float:
    """The sensor's noise: the least change between two samples, in the typical cell."""
    cells = grid_shape(samples.shape, 1200, least_side=3)
    pairs = zip(samples[::2, 0], samples[1::2, 0], strict=False)
    return float(np.median(np.min([resized(abs(a - b), cells) for a, b in pairs], 0)))


def contrast_of(lumas: Array) -> float:
    """Edges, unlike the range of brightness, are low in fog even under a bright sky."""
    steps = [
        cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, np.ones((3, 3)))[::2, ::2] for luma in lumas
    ]
    return max(float(np.quantile(steps, 0.99)), _LEAST_CONTRAST)

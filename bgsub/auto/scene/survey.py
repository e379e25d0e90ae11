"""A first, coarse look at a window's samples, which prepares the background's problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Image
from bgsub.auto.judge.judge import NOISE_FLOOR
from bgsub.auto.planes import grid_shape, resized, to_planes
from bgsub.auto.scene.exposure import exposures
from bgsub.auto.scene.noise import unrest
from bgsub.auto.scene.seams import with_seams
from bgsub.auto.scene.weights import changes, ripples, stillness
from bgsub.runtime.workers import Workers

OUTLIER = 4.0
"""Deviations. With `--mu auto`, a sample further than this from the background is foreground."""

_CELLS = 80 * 60
"""At this size an object is one patch, and not many."""


class Survey(NamedTuple):
    """What the samples show before there is a background. Its pictures are coarse."""

    corrections: Array
    """The matrix that brings each sample to the usual light."""
    change: Array
    """Each sample's change against its neighbours in time."""
    unrest: Array
    """The same in full detail, averaged over cells."""
    noise: Array
    weights: Array


def stack(images: Sequence[Image], colour: bool, workers: Workers) -> tuple[Array, Array | None]:
    """Return the images as planes with no gaps, and where they were observed if not everywhere."""
    samples = np.empty((len(images), 3, *images[0].shape[:2]), np.float32)

    def convert(index: int) -> None:
        samples[index] = to_planes(images[index], colour)

    list(workers.map(convert, range(len(images))))
    if images[0].dtype == np.uint8 or (observed := ~np.isnan(samples[:, 0])).all():
        return samples, None
    ordered = np.sort(samples, axis=0)  # NaN sorts last
    median = np.take_along_axis(ordered, observed.sum(0)[None, None] // 2, 0)
    return np.where(observed[:, None], samples, np.nan_to_num(median)), observed


def survey(samples: Array, lighting: bool, weighted: bool, workers: Workers) -> Survey:
    """Measure each sample's exposure, each spot's noise, and the weight of each sample there."""
    shape = grid_shape(samples.shape, _CELLS)
    coarse = np.stack(list(workers.map(lambda sample: resized(sample, shape), samples)))
    corrections = exposures(coarse[..., ::2, ::2])
    if not lighting:
        corrections[:] = np.eye(3)
    coarse = (corrections @ coarse.reshape(len(coarse), 3, -1)).reshape(coarse.shape)

    change, fine_change = changes(coarse[:, 0]), unrest(samples, workers)
    own_change = ripples(coarse[:, 0], change)
    grain = np.median(fine_change[:, 0].min(0))
    noise = np.hypot(NOISE_FLOOR, np.maximum(own_change, grain))
    weights = np.ones_like(change)
    if weighted:
        reach = OUTLIER * np.hypot(NOISE_FLOOR, own_change)
        weights = with_seams(coarse, stillness(change, own_change), reach, workers)
    return Survey(corrections, change, fine_change, noise, weights)

"""Each pixel's noise, which takes in all that the scene does by itself: leaves, water, flicker."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.judge.judge import Judge
from bgsub.auto.planes import Planes, blurred, grid_shape, quantile, resized
from bgsub.auto.scene.light import Light
from bgsub.runtime.workers import Workers

QUIET = 0.1
"""The share of the time for which each spot is taken to show the scene alone."""
FIRST_GUESS = 1.9
"""The noise, over the mean residual at a quiet time. It errs high, and the rounds refine it."""
GROWTH = 4.0
"""The most by which one round can raise the noise."""
GRAIN_RELIEF = 0.4
"""The share of the sensor's variance that is let off: unlike ripples, neighbours average it out."""

_ROUNDS = 2
_SAMPLES_A_ROUND = 20
_CELLS = 1200
_MARGIN = np.ones((5, 5), np.uint8)
"""An object's fringe and its contact shadow are not noise."""


def unrest(samples: Array, workers: Workers) -> Array:
    """The mean change of luma and of chroma in coarse cells, within each pair of samples."""

    def change(index: int) -> Array:
        return _cell_means(_squares(samples[index + 1], samples[index]))

    return np.stack(list(workers.map(change, range(0, len(samples) - 1, 2))))


def learn_variance(
    samples: Array, light: Light, change: Array, judge: Judge, workers: Workers
) -> Array:
    """Return the variance of luma and of chroma, from the residuals outside the masks."""

    def misfit(sample: Planes) -> Array:
        return _cell_means(_squares(sample, light.expect(sample).planes))

    misfits = np.stack(list(workers.map(misfit, samples[:: 1 + len(samples) // 40])))
    # Where people never leave, the background is a patchwork that fits no sample. They change
    # less from one sample to the next than leaves or water do.
    quiet = np.minimum(quantile(misfits, QUIET), quantile(change, QUIET))
    variance = resized(FIRST_GUESS * quiet, samples.shape) ** 2

    # A lenient judge would let objects into the noise, and so grow more lenient with each round.
    judge = replace(judge, sensitivity=max(judge.sensitivity, 1))
    stride = max(1, len(samples) // _SAMPLES_A_ROUND)
    for done in range(_ROUNDS):
        variance = _refined(variance, samples[done % stride :: stride], light, judge, workers)
    grain = np.quantile(variance[:, ::4, ::4], 0.1, axis=(1, 2), keepdims=True)
    return variance - GRAIN_RELIEF * grain.astype(np.float32)


def _refined(
    variance: Array, samples: Array, light: Light, judge: Judge, workers: Workers
) -> Array:
    floored = judge.floored(variance)
    cap = GROWTH**2 * floored

    def unmasked(sample: Planes) -> tuple[Array, Array]:
        expected = light.expect(sample)
        found = judge.belief(sample, expected, floored) > 0
        clear = 1 - cv2.dilate(found.view(np.uint8), _MARGIN)
        return np.minimum(_squares(sample, expected.planes), cap) * clear, clear

    # Half a sample of the old value stands in where every sample is masked.
    total, count = variance / 2, np.full_like(variance[0], 0.5)
    for squares, clear in workers.map(unmasked, samples):
        total += squares
        count += clear
    return np.stack([blurred(plane, 1) for plane in total]) / blurred(count, 1)


def _squares(sample: Planes, other: Planes) -> Array:
    """The squared difference of luma, and the mean of chroma's two."""
    squares = sample - other
    squares *= squares
    cv2.addWeighted(squares[1], 0.5, squares[2], 0.5, 0, squares[1])
    return squares[:2]


def _cell_means(squares: Array) -> Array:
    return resized(np.sqrt(squares), grid_shape(squares.shape, _CELLS, least_side=3))

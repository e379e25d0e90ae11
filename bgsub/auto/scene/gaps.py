"""Samples with gaps, as where a camera looked elsewhere, made whole from one another."""

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.runtime.jit import kernel


def fill_gaps(samples: Array, seen: Mask) -> None:
    """Give each gap the value of a sample that did see the place, taking those in turn.

    Unlike a median in every gap, this keeps each place's noise, and the share of its objects.
    """
    count = len(samples)
    _fill(samples.reshape(count, 3, -1), seen.reshape(count, -1), np.empty(count, np.int64))


@kernel
def _fill(samples: Array, seen: Array, donors: Array) -> None:
    for i in range(seen.shape[1]):
        count = 0
        for t in range(len(seen)):
            if seen[t, i]:
                donors[count] = t
                count += 1
        if count == len(seen):
            continue
        for t in range(len(seen)):
            for plane in range(0 if seen[t, i] else 3):
                if count:
                    samples[t, plane, i] = samples[donors[t % count], plane, i]
                elif np.isnan(samples[t, plane, i]):
                    samples[t, plane, i] = 0

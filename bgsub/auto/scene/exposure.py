"""Exposure and white balance, taken out of the samples before there is any background."""

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import TO_RGB, quantile

_AGREEING = 0.25
"""The share of the pixels that must agree on a gain: the rest may be covered."""
_AGREEMENT = 0.1
_MOST_GAIN = 5.0


def exposures(samples: Array) -> Array:
    """Return the 3 × 3 matrix that brings each sample's planes to the usual light."""
    logs = np.log((TO_RGB @ samples.reshape(len(samples), 3, -1)).clip(0) + 4)
    ratios = np.sort(logs - quantile(logs, 0.5))
    span = int(_AGREEING * ratios.shape[2])
    widths = ratios[..., span:] - ratios[..., : ratios.shape[2] - span]
    densest = np.take_along_axis(ratios, widths.argmin(2, keepdims=True) + span // 2, 2)
    agreed = widths.min(2).max(1) < _AGREEMENT
    gains = np.where(agreed[:, None, None], np.exp(densest), 1).clip(1 / _MOST_GAIN, _MOST_GAIN)
    return np.linalg.inv(TO_RGB) @ (TO_RGB / gains)

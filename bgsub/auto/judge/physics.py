"""What holds of any footage, as a check on a network that has seen only generated scenes."""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import ONE, ZERO, Real, larger, where
from bgsub.runtime.jit import inline, kernel

_BRIGHTER, _OTHER_HUE = np.float32(1.5), np.float32(1)
"""In the features' own units: about eight deviations, and three."""
_VOTE = np.float32(5)
"""Log odds."""
_RIM, _RIM_VOTE = np.float32(0.4), np.float32(3)
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def correction(features: Array) -> Array:
    """Return log odds to add to the network's.

    No shadow is far brighter than all the background near it, or of quite another hue. And a pixel
    that has hardly changed, beside one that plainly has, lies outside the outline.
    """
    flat, nearby = features.reshape(len(features), -1), cv2.dilate(features[0], _NEIGHBOURS)
    _vote(flat, nearby.ravel())
    return nearby


@kernel
def _vote(features: Array, nearby: Array) -> None:
    """Replace the greatest residual near each pixel by its correction."""
    length, luma, chroma, beyond = features[0], features[1], features[2], features[3]
    red, blue = features[5], features[6]
    for i in range(len(nearby)):
        hue = np.sqrt(red[i] * red[i] + blue[i] * blue[i])
        votes = _past(luma[i], beyond[i], _BRIGHTER) + _past(hue, chroma[i], _OTHER_HUE)
        nearby[i] = _VOTE * votes - where(length[i] < _RIM * nearby[i], _RIM_VOTE, ZERO)


@inline
def _past(one: Real, other: Real, limit: Real) -> Real:
    """From 0 to 1, as both pass the limit."""
    excess = larger(where(one < other, one, other) - limit, ZERO)
    return where(excess < ONE, excess, ONE)

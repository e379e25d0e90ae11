"""What holds of any footage, as a check on a network that has seen only generated scenes."""

import cv2
import numpy as np

from bgsub.arrays import Array

_BRIGHTER, _OTHER_HUE = 1.5, 1.0
"""In the features' own units: about eight deviations, and three."""
_VOTE = 5.0
"""Log odds."""
_RIM, _RIM_VOTE = 0.4, 3.0
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def correction(features: Array) -> Array:
    """Return log odds to add to the network's.

    No shadow is far brighter than all the background near it, or of quite another hue. And a pixel
    that has hardly changed, beside one that plainly has, lies outside the outline.
    """
    length, luma, chroma, beyond, _, red, blue = features[:7]
    brighter = (np.minimum(luma, beyond) - _BRIGHTER).clip(0, 1)
    other_hue = (np.minimum(np.sqrt(red * red + blue * blue), chroma) - _OTHER_HUE).clip(0, 1)
    outside = length < _RIM * cv2.dilate(length, _NEIGHBOURS)
    return _VOTE * (brighter + other_hue) - np.float32(_RIM_VOTE) * outside

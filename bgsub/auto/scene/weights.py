"""How far each sample of each pixel can be trusted to show the empty scene.

Counting alone elects whoever stays longest. But a person is never quite still, and the scene is.
"""

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import blurred, quantile, spatial_size

CHANGE_CAP = 30.0
"""Levels. Beyond this a change says no more about motion, only about contrast."""
CHANGE_REACH = 6.0
"""Pixels at 320 × 240. Spreads the change at an object's outline over its plain inside."""
CALM = 2.0
"""Levels. Changes this small are a camera's noise, and say little about which sample is stiller."""
RIPPLE = 1.5
"""Pixels of the coarse samples. Change in finer detail than this may be the scene's own."""
MARGIN = 1.5
"""Changes up to this many times the scene's own count as none."""


def changes(lumas: Array) -> Array:
    """Each sample's local change against the samples before and after it."""
    steps = np.minimum(abs(np.diff(lumas, axis=0)), CHANGE_CAP)
    reach = CHANGE_REACH * spatial_size(lumas.shape)
    steps = np.stack([blurred(step, reach) for step in steps])
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2


def ripples(lumas: Array, change: Array) -> Array:
    """The scene's own change at each pixel. Water and leaves change in detail, not in the large."""
    broad = changes(np.stack([blurred(luma, RIPPLE) for luma in lumas]))
    return np.maximum(quantile(change - broad, 0.5), np.median(change.min(0)))


def stillness(change: Array, own_change: Array) -> Array:
    """Weights of 1 where a pixel is as calm as it ever gets, and less where it is not."""
    # What is saturated, or covers water, is stiller than the scene and yet no part of it.
    counted = np.maximum(change, MARGIN * own_change) + CALM
    return (counted.min(0) / counted) ** 3

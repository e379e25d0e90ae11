"""What holds of any footage, as a check on a network that has seen only generated scenes."""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import ONE, ZERO, Real, larger, where
from bgsub.runtime.jit import inline, kernel

PLAIN = 10.0
"""Deviations. A solid patch that differs by more is something, unless it may be shade."""
NO_SHADE, NO_GLARE = -3.0, -2.0
"""Log odds."""

_BRIGHTER, _OTHER_HUE, _BOLD = np.float32(1.5), np.float32(1), np.float32(2)
"""In the features' own units: about eight deviations, three and fourteen."""
_VOTE, _RIM_VOTE = np.float32(5), np.float32(4)
"""Log odds."""
_RIM = np.float32(0.4)
_CERTAIN, _TRIM = 3.0, 16.0
_UNCHANGED = 3.0
"""Deviations."""
_NEXT, _NEAR = np.ones((3, 3), np.uint8), np.ones((5, 5), np.uint8)


def corrected(thing: Array, shade: Array, features: Array, squares: Array) -> Array:
    """Mend the network's log odds of an object, given those of shade and the squared residuals.

    No shadow is far brighter than all the background near it, or of quite another hue. A pixel that
    has hardly changed beside one that plainly has lies outside the outline, even if a codec has
    smeared colour onto it. And the network may not simply overlook a plain difference.
    None of this may add to what could be the glare of headlights, which counts as shade.
    """
    differs = (squares > PLAIN**2) & ((shade < NO_SHADE) | (features[1] > 0))
    # Without the 0, the gap between an object and the frame's edge would be closed too.
    closed = cv2.morphologyEx(differs.view(np.uint8), cv2.MORPH_CLOSE, _NEXT, borderValue=0)
    closed = np.maximum(closed, differs)
    plain = cv2.morphologyEx(closed, cv2.MORPH_OPEN, _NEAR)
    plain = np.minimum(closed, cv2.dilate(plain, _NEXT))  # with its ragged edges
    plain = plain + cv2.erode(plain, _NEAR)  # 2 where it is too deep to be a rim
    odds = thing.copy()
    nearby = cv2.dilate(features[0], _NEXT).ravel(), cv2.dilate(abs(features[1]), _NEAR).ravel()
    _vote(features.reshape(len(features), -1), *nearby, plain.ravel(), odds.ravel())
    return np.minimum(odds, thing, out=odds, where=shade > NO_GLARE)


def trim(odds: Array, squares: Array) -> None:
    """Draw in an outline that was found at half the size, past pixels that have not changed."""
    plain, outside = (
        cv2.dilate(marks.view(np.uint8), _NEAR) for marks in (squares > PLAIN**2, odds < 0)
    )
    odds[(squares < _UNCHANGED**2) & plain.view(bool) & outside.view(bool)] -= _TRIM


@kernel
def _vote(features: Array, most_length: Array, most_luma: Array, plain: Array, odds: Array) -> None:
    length, luma, chroma, beyond = features[0], features[1], features[2], features[3]
    red, blue = features[5], features[6]
    for i in range(len(odds)):
        hue = np.sqrt(red[i] * red[i] + blue[i] * blue[i])
        votes = _past(luma[i], beyond[i], _BRIGHTER) + _past(hue, chroma[i], _OTHER_HUE)
        inside = larger(odds[i] + _VOTE * votes, where(plain[i] > 0, np.float32(_CERTAIN), odds[i]))
        smeared = (most_luma[i] > _BOLD) & (abs(luma[i]) < _RIM * most_luma[i])
        is_rim = smeared | (length[i] < _RIM * most_length[i])
        odds[i] = where(is_rim & (plain[i] < 2), odds[i] - _RIM_VOTE, inside)


@inline
def _past(one: Real, other: Real, limit: Real) -> Real:
    """From 0 to 1, as both pass the limit."""
    excess = larger(where(one < other, one, other) - limit, ZERO)
    return where(excess < ONE, excess, ONE)

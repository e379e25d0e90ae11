"""What holds of any footage, as a check on a network that has seen only generated scenes."""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import ONE, ZERO, Real, larger, where
from bgsub.runtime.jit import inline, kernel
from bgsub.separation.regions import close_cracks

PLAIN = 10.0
"""Deviations. A solid patch that differs by more is something, unless it may be shade."""
NO_SHADE, NO_GLARE = -3.0, -2.0
"""Log odds."""

_BRIGHTER, _OTHER_HUE, _BOLD = np.float32(1.5), np.float32(1), np.float32(2)
"""In the features' own units: about eight deviations, three and fourteen."""
_VOTE, _RIM_VOTE = np.float32(5), np.float32(4)
"""Log odds."""
_RIM = np.float32(0.4)
_CERTAIN, _RULED_OUT = np.float32(3), np.float32(-4)
"""Log odds."""
_UNCHANGED = 3.0
"""Deviations."""
_NEXT, _NEAR, _RAGGED = (np.ones((side, side), np.uint8) for side in (3, 5, 7))


def corrected(thing: Array, shade: Array, features: Array, squares: Array) -> Array:
    """Mend the network's log odds of an object, given those of shade and the squared residuals.

    No shadow is far brighter than all the background near it, or of quite another hue. A pixel that
    has hardly changed beside one that plainly has lies outside the outline, even if a codec has
    smeared colour onto it. And the network may not simply overlook a plain difference.
    None of this may add to what could be the glare of headlights, which counts as shade.
    """
    told, shade = features.reshape(len(features), -1), shade.ravel()
    differs, bold = np.empty(thing.shape, bool), np.empty_like(thing)
    _mark(told[1], shade, squares.ravel(), differs.ravel(), bold.ravel())
    closed = close_cracks(differs, _NEXT).view(np.uint8)
    deep = cv2.erode(closed, _NEAR)
    solid = cv2.dilate(deep, _RAGGED)
    nearby = cv2.dilate(features[0], _NEXT), cv2.dilate(bold, _NEAR)
    odds = np.empty_like(thing)
    planes = (plane.ravel() for plane in (thing, shade, *nearby, closed, solid, deep, odds))
    _vote(told, *planes)
    return odds


@kernel
def paste(odds: Array, top: int, left: int, trim: bool, squares: Array, belief: Array) -> None:
    """Raise the belief to a window's odds.

    `trim` draws in an outline that was found at half the size, past pixels that have not changed.
    """
    height, width = odds.shape
    for y in range(height):
        own, square, known = odds[y], squares[top + y, left:], belief[top + y, left:]
        for x in range(width):
            if trim and own[x] > _RULED_OUT and square[x] < _UNCHANGED**2:
                plain = outside = False
                for row in range(max(y - 2, 0), min(y + 3, height)):
                    for column in range(max(x - 2, 0), min(x + 3, width)):
                        plain |= squares[top + row, left + column] > PLAIN**2
                        outside |= odds[row, column] < 0
                if plain and outside:
                    continue
            known[x] = larger(known[x], own[x])


@kernel
def _mark(luma: Array, shade: Array, squares: Array, differs: Array, bold: Array) -> None:
    for i in range(len(luma)):
        differs[i] = (squares[i] > PLAIN**2) & ((shade[i] < NO_SHADE) | (luma[i] > 0))
        bold[i] = abs(luma[i])


@kernel
def _vote(
    features: Array,
    thing: Array,
    shade: Array,
    most_length: Array,
    most_luma: Array,
    differs: Array,
    solid: Array,
    deep: Array,
    odds: Array,
) -> None:
    length, luma, chroma, beyond = features[0], features[1], features[2], features[3]
    red, blue = features[5], features[6]
    for i in range(len(odds)):
        hue = np.sqrt(red[i] * red[i] + blue[i] * blue[i])
        votes = _past(luma[i], beyond[i], _BRIGHTER) + _past(hue, chroma[i], _OTHER_HUE)
        least = where(differs[i] & solid[i], _CERTAIN, thing[i])
        inside = where(shade[i] > NO_GLARE, thing[i], larger(thing[i] + _VOTE * votes, least))
        smeared = (most_luma[i] > _BOLD) & (abs(luma[i]) < _RIM * most_luma[i])
        is_rim = smeared | (length[i] < _RIM * most_length[i])
        odds[i] = where(is_rim & (deep[i] == 0), thing[i] - _RIM_VOTE, inside)


@inline
def _past(one: Real, other: Real, limit: Real) -> Real:
    """From 0 to 1, as both pass the limit."""
    excess = larger(where(one < other, one, other) - limit, ZERO)
    return where(excess < ONE, excess, ONE)

"""What the last second tells: which differences from the scene lie still, and are no object.

A refit would find these out as well, but only after a fair part of its window.
"""

from collections import deque

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.planes import Planes, blurred, halved
from bgsub.auto.scene.plate import SAME_VIEW, shared_texture

SPACING = 3
"""Frames from one that is kept to the next."""

_KEPT = 6
_STILL = 5.0
"""Levels of change in a coarse picture."""
_UNLIKE = 10.0
"""Levels."""
_STRANGE = 0.4
"""The share of the view that must be still and unlike the scene, to be another view."""
_MOSTLY = 0.9
_LEAST_AREA = 30
"""Pixels. A smaller region has too little outline to tell by."""
_GHOST, _SOFT, _SAME_TEXTURE = 0.6, 0.2, 0.85
_NEXT, _FRINGE = np.ones((3, 3), np.uint8), np.ones((7, 7), np.uint8)


class Recent:
    """A few of the latest frames."""

    def __init__(self) -> None:
        self.images: deque[Image] = deque(maxlen=_KEPT)
        self._coarse: deque[Array] = deque(maxlen=_KEPT)

    def add(self, image: Image, planes: Planes) -> None:
        self.images.append(image)
        self._coarse.append(_coarse(planes))

    def still(self) -> Mask | None:
        """Mark, coarsely, the places where none of them differ. None until there are enough."""
        if len(self._coarse) < _KEPT:
            return None
        return np.ptp(np.stack(self._coarse), axis=0) < _STILL


def is_another_view(frame: Planes, lit: Planes, unlit: Planes, still: Mask) -> bool:
    """Whether the camera was turned away from the background, or the light is quite another."""
    if still.mean() <= _STRANGE:
        return False
    ours, theirs = _coarse(frame), _coarse(lit)
    if np.mean(still & (abs(ours - theirs) > _UNLIKE)) > _STRANGE:
        return True
    return (
        bool(still.mean() > _MOSTLY)
        and shared_texture(halved(unlit[0]), halved(frame[0])) < SAME_VIEW
    )


def not_objects(frame: Planes, background: Planes, found: Mask, still: Mask) -> Mask | None:
    """Mark the still regions of a mask that are a ghost or a patch of light, if there are any."""
    moving = cv2.resize((~still).view(np.uint8), found.shape[::-1], interpolation=cv2.INTER_NEAREST)
    place = np.zeros(found.shape, np.uint8)
    for outline in cv2.findContours(
        found.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    )[0]:
        x, y, width, height = cv2.boundingRect(outline)
        top, left = max(y - 3, 0), max(x - 3, 0)
        box = np.s_[top : y + height + 3, left : x + width + 3]
        if width * height < _LEAST_AREA:
            continue
        region = cv2.fillPoly(np.zeros_like(place[box]), [outline], 1, offset=(-left, -top))
        rim = cv2.morphologyEx(region, cv2.MORPH_GRADIENT, _NEXT)
        if any(cv2.mean(moving[box], part)[0] > 1 - _MOSTLY for part in (rim, region)):
            continue
        if _is_scenery(frame[:, *box], background[:, *box], region, rim):
            place[box] |= cv2.dilate(region, _FRINGE) > 0
    return place.view(bool) if place.any() else None


def _is_scenery(frame: Planes, background: Planes, region: Array, rim: Array) -> bool:
    """An object has an outline in the frame, and hides the texture behind it."""
    own, usual = (
        sum(
            cv2.mean(cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, _NEXT), rim)[0] for plane in planes
        )
        for planes in (frame, background)
    )
    depth = cv2.mean(abs(frame - background).sum(0), region)[0]
    if own < max(_GHOST * usual, _SOFT * depth):
        return True
    inside = cv2.erode(region, _FRINGE) > 0
    ours, theirs = ((p[0] - blurred(p[0], 1.5))[inside] for p in (frame, background))
    return len(ours) >= _LEAST_AREA and bool(
        ours @ theirs > _SAME_TEXTURE * np.sqrt((ours @ ours) * (theirs @ theirs))
    )


def _coarse(planes: Planes) -> Array:
    return halved(halved(planes[0]))

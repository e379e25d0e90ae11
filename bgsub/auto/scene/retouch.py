"""Paint over a large subject that moves about and yet never uncovers what is behind it.

Nothing is known of the scene there, so this is for the eye alone: no mask is made from it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.planes import Planes

_LEAST_AREA, _MOST_AREA = 0.04, 0.25
"""Of the frame. A smaller place may be a busy lane, and a larger one cannot be guessed."""
_MOSTLY, _HARDLY = 0.62, 0.08
"""Shares of the samples."""
_OFFSETS = np.array([0, 128, 128], np.float32)[:, None, None]
_FRINGE, _GAP, _REACH = (np.ones((side, side), np.uint8) for side in (5, 9, 15))


class Retouch(NamedTuple):
    place: Mask
    paint: Planes

    def over(self, background: Planes) -> Planes:
        return np.where(self.place, self.paint, background)


def retouch_for(background: Planes, suspects: list[Mask], unlike: Iterable[Mask]) -> Retouch | None:
    """Take each sample's objects, and the places where it is unlike the background."""
    busy = (np.sum(suspects, 0, np.uint8) > _MOSTLY / 2 * len(suspects)).mean() > _LEAST_AREA
    if not busy:
        return None
    objects, differs = np.stack(suspects), np.stack(list(unlike))
    covered = ((objects | differs).mean(0) > _MOSTLY).view(np.uint8)
    solid = cv2.morphologyEx(
        cv2.morphologyEx(covered, cv2.MORPH_OPEN, _FRINGE), cv2.MORPH_CLOSE, _GAP
    )
    regions: Array = cv2.connectedComponents(solid)[1]
    place = (regions > 0) & (regions == np.bincount(regions[regions > 0], minlength=1).argmax())
    if not _LEAST_AREA < place.mean() < _MOST_AREA:
        return None
    ring = (cv2.dilate(place.view(np.uint8), _REACH) > 0) & ~place
    ever_empty = np.mean(differs[:, place].mean(1) < 0.1) > _HARDLY
    # A screen keeps to its frame, and a subject does not.
    spills = np.mean(objects[:, ring].mean(1) > 0.15) > _MOSTLY
    if ever_empty or not spills or objects[:, place].mean() < _MOSTLY:
        return None
    hole = cv2.dilate(place.view(np.uint8), _FRINGE)
    levels = (background + _OFFSETS).clip(0, 255).astype(np.uint8)
    paint = np.stack([cv2.inpaint(plane, hole, 5, cv2.INPAINT_TELEA) for plane in levels])
    return Retouch(hole > 0, paint - _OFFSETS)

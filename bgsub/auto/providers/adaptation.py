"""Quick updates of a live model, from what has lain still for the last second.

A ghost is the hole that an object leaves in the background when it moves away.
"""

from collections import deque
from collections.abc import Sequence
from itertools import cycle

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.background.light import Light
from bgsub.auto.background.model import BackgroundModel
from bgsub.auto.background.plate import SAME_VIEW_SHARE, shared_texture
from bgsub.auto.background.views import is_another_view
from bgsub.auto.camera.mode import OTHER_VIEW_SHARE
from bgsub.auto.camera.texture import Texture
from bgsub.auto.detail import with_detail_from
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import Planes, blurred, gaps_filled, halved
from bgsub.auto.segment import MISMATCH_LEVELS

RECENT_SPACING, _RECENT_COUNT = 3, 6
"""Every third frame is kept, six in all. A walker moves visibly within those 15 frames."""
_STILL_LEVELS = 5.0
"""The range that noise and compression give a still pixel, at a quarter of the working size."""
_MOSTLY = 0.9
"""The share of a region or a frame that must be still. The rest may be someone passing."""
_LEAST_AREA = 30
"""Pixels. A smaller region has too little outline to tell by."""
_GHOST_OUTLINE = 0.6
"""A ghost's outline in the frame has under this share of its strength in the background."""
_SOFT_OUTLINE = 0.2
"""A patch of light fades out: its outline's step is under this share of its difference."""
_SAME_TEXTURE = 0.85
"""The correlation from which a region shows the background's texture, only lit differently."""
_NEIGHBOURS, _FRINGE = np.ones((3, 3), np.uint8), np.ones((7, 7), np.uint8)


class RecentFrames:
    """A few of the latest frames."""

    def __init__(self) -> None:
        self.images: deque[Image] = deque(maxlen=_RECENT_COUNT)
        self._coarse: deque[Array] = deque(maxlen=_RECENT_COUNT)

    def add(self, image: Image, planes: Planes) -> None:
        self.images.append(image)
        self._coarse.append(_coarse(planes))

    def still(self) -> Mask | None:
        """Mark, coarsely, the places where none of them differ. None until there are enough."""
        if len(self._coarse) < _RECENT_COUNT:
            return None
        return np.ptp(np.stack(self._coarse), axis=0) < _STILL_LEVELS

    def pasted_over(self, samples: Sequence[Image], region: Mask) -> list[Image]:
        """Return copies of the samples that show a region as these frames do, with their noise."""
        pairs = zip(samples, cycle(self.images), strict=False)
        return [cv2.copyTo(new, region.view(np.uint8), old.copy()) for old, new in pairs]


def has_view_changed(frame: Planes, lit: Planes, unlit: Planes, still: Mask) -> bool:
    """Tell whether the camera was turned away from the background, or has switched to infrared."""
    if still.mean() <= OTHER_VIEW_SHARE:
        return False
    mismatch = abs(_coarse(frame) - _coarse(lit)) > MISMATCH_LEVELS
    return is_another_view(unlit[0], frame[0], mismatch, still) or (
        bool(still.mean() > _MOSTLY)
        and shared_texture(halved(unlit[0]), halved(frame[0])) < SAME_VIEW_SHARE
        and not Texture(unlit[0]).is_in_view(Texture(frame[0]))
    )


def ghosts_and_light(frame: Planes, background: Planes, mask: Mask, still: Mask) -> Mask | None:
    """Mark the still regions of a mask that are a ghost or a patch of light, if there are any."""
    moving = cv2.resize((~still).view(np.uint8), mask.shape[::-1], interpolation=cv2.INTER_NEAREST)
    found, margin = np.zeros(mask.shape, np.uint8), len(_FRINGE) // 2
    outlines = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    for outline in outlines:
        x, y, width, height = cv2.boundingRect(outline)
        top, left = max(y - margin, 0), max(x - margin, 0)
        box = np.s_[top : y + height + margin, left : x + width + margin]
        if width * height < _LEAST_AREA:
            continue
        region = cv2.fillPoly(np.zeros_like(found[box]), [outline], 1, offset=(-left, -top))
        rim = cv2.morphologyEx(region, cv2.MORPH_GRADIENT, _NEIGHBOURS)
        if any(cv2.mean(moving[box], part)[0] > 1 - _MOSTLY for part in (rim, region)):
            continue
        if _is_no_object(frame[:, *box], background[:, *box], region, rim):
            found[box] |= cv2.dilate(region, _FRINGE) > 0
    return found.view(bool) if found.any() else None


def absorb(model: BackgroundModel, frame: WorkingFrame, region: Mask) -> BackgroundModel:
    """Make the background, and its detail, show a region as a frame does."""
    planes = gaps_filled(frame.planes)
    if warp := model.alignment and model.alignment.warp_to(planes):
        planes, region = warp.to_view(planes), warp.footprint(~region)
    light = model.light
    lit = light.relight(planes, ~region)
    gain = (lit.brightness + 1) / (float(light.background[0].mean()) + 1)
    background = np.where(region, light.background + (planes - lit.planes) / gain, light.background)
    model = model._replace(light=Light(background, light.modes, light.follow))
    if old := model.inpainting:
        left = old._replace(region=old.region & ~region, unseen=old.unseen & ~region)
        model = model._replace(inpainting=left if left.region.any() else None)
    if not (model.detail and region.any()):
        return model
    detail = model.detail._replace(
        usual_light=model.detail.usual_light + background - light.background
    )
    return with_detail_from(model._replace(detail=detail), frame, planes, warp, gain, region)


def _is_no_object(frame: Planes, background: Planes, region: Array, rim: Array) -> bool:
    """An object has an outline in the frame, and hides the texture behind it."""

    def outline(planes: Planes) -> float:
        steps = (cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, _NEIGHBOURS) for plane in planes)
        return sum(cv2.mean(step, rim)[0] for step in steps)

    difference = cv2.mean(abs(frame - background).sum(0), region)[0]
    if outline(frame) < max(_GHOST_OUTLINE * outline(background), _SOFT_OUTLINE * difference):
        return True
    inside = cv2.erode(region, _FRINGE) > 0
    ours, theirs = ((p[0] - blurred(p[0], 1.5))[inside] for p in (frame, background))
    return len(ours) >= _LEAST_AREA and bool(
        ours @ theirs > _SAME_TEXTURE * np.sqrt((ours @ ours) * (theirs @ theirs))
    )


def _coarse(planes: Planes) -> Array:
    return halved(halved(planes[0]))

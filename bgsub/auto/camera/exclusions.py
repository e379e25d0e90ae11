"""Finds what does not follow a moving camera's homography, and yet is no subject.

An overlay (a caption, a logo or a border) matches another frame at the same pixel, and not after
motion compensation. Opaque overlays are found by their levels, and translucent ones by edges.

Near scenery slides past far scenery by parallax. It runs on to the edge of the picture, as a
subject seldom does, so a place is scenery if its residual optical flow is common along that edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.geometry import NO_MOTION, Homography, Lens
from bgsub.auto.camera.warp import Warp
from bgsub.auto.planes import blurred, grid_shape, quantile, resized
from bgsub.model.elementary import larger, where
from bgsub.runtime.jit import kernel

_LEAST_PAIRS = 8
"""With fewer pairs of frames, too many pixels pass the tests by chance."""
_STEADY_SHARE = 0.85
"""Of the pairs: an overlay is in place this often. Less admits plain ground; more, no blinking."""
_FAINTEST_LEVELS = 2.0
"""The faintest edge of a watermark that is found. Tuned: less picks up noise."""
_STRONG_LEVELS = 35.0
"""A central region with this contrast is a tracked subject. Tuned: less drops watermarks too."""
_GAP_KERNEL = np.ones((7, 7), np.uint8)
"""Joins the letters of a caption."""

_FLOW_PIXELS, _CELL_PIXELS = 420 * 240, 4
"""The flow is found at no more than this size, and kept for cells of this side."""
_EDGE_CELLS, _COMMON_SHARE = 4, 0.05
"""The edge is read this far in, where both frames see it. A common flow has this share of it."""
_SLIDING_PIXELS = 0.3
"""In a frame. A smaller flow is within its error. Tuned: more marks slow scenery as an object."""
_OWN_RATIO, _USUAL_SHARE, _MOST_OWN_PIXELS = 3.0, 0.7, 1.5
"""A subject's flow is this many times as far from the edge's as this share of the cells are, or
else this far. Tuned: less takes water for a subject, and more loses a slow one."""


def find_overlay(pairs: Sequence[tuple[Array, Array, Homography]], lens: Lens) -> Mask | None:
    """Mark the overlay, from pairs of lumas with a clear motion from the first to the second."""
    if len(pairs) < _LEAST_PAIRS:
        return None
    first, second = (np.stack([pair[side] for pair in pairs]) for side in (0, 1))
    # What the scene alone would have shown in the first picture, where the second saw it.
    warps = [Warp(motion, luma.shape, luma.shape, lens) for _, luma, motion in pairs]
    distort = Warp(NO_MOTION, first.shape, first.shape, lens)
    compensated = distort.to_frame(
        np.stack([warp.to_view(luma) for warp, luma in zip(warps, second, strict=True)])
    )
    seen = distort.to_frame(np.stack([warp.footprint() for warp in warps]).view(np.uint8)) > 0

    opaque = quantile(abs(first - second), _STEADY_SHARE) < 2 * _FAINTEST_LEVELS
    opaque &= _mostly(abs(first - compensated) > 5 * _FAINTEST_LEVELS, seen)
    # A watermark lets the scene through, and only its outlines keep their sign.
    detail, expected = (
        np.stack([luma - blurred(luma, 2) for luma in lumas]) for lumas in (first, compensated)
    )
    pattern = quantile(detail, 0.5)
    sign = np.sign(pattern)
    translucent = (abs(pattern) > _FAINTEST_LEVELS) & (
        np.mean(detail * sign > abs(pattern) / 4, 0) > _STEADY_SHARE
    )
    translucent &= _mostly((detail - expected) * sign > abs(pattern) / 2, seen)

    # Lone pixels pass by chance.
    dense = cv2.blur((opaque | translucent).astype(np.float32), (5, 5)) > 0.18
    found = cv2.morphologyEx(
        ((opaque | translucent) & dense).view(np.uint8), cv2.MORPH_CLOSE, _GAP_KERNEL
    )
    count, labels, boxes, centres = cv2.connectedComponentsWithStats(found)
    groups: Array = labels
    contrast = quantile(abs(first - compensated), 0.7)
    strong = np.bincount(groups[contrast > _STRONG_LEVELS], minlength=count) > 0.25 * boxes[:, 4]
    central = (abs(centres / found.shape[::-1] - 0.5) < 0.25).all(1) & (boxes[:, :2] > 0).all(1)
    # Nobody puts a strong caption over the middle of the picture: that is what the camera follows.
    subject = central & strong
    kept = (boxes[:, 4] >= 8) & ~subject & (np.arange(count) > 0)
    return (
        cv2.dilate(kept[groups].view(np.uint8), np.ones((5, 5), np.uint8)) > 0
        if kept.any()
        else None
    )


class Flow(NamedTuple):
    """What the homography leaves of the motion from a frame to the next, in each cell."""

    own: Array
    """Over 1 where it is a subject's."""
    slides: Mask
    """Where there is any."""

    @classmethod
    def of(cls, flow: Array) -> "Flow":
        edge = _edge(flow)
        # The distance to the k-th nearest of the edge's flows.
        points, others = (each.view(np.float32).reshape(-1, 2) for each in (flow, edge.copy()))
        count = int(_COMMON_SHARE * len(edge)) + 1
        nearest = np.full((count, len(points)), np.inf, np.float32)
        xs, ys = points.T.copy()
        _nearest(xs, ys, others, np.empty_like(xs), nearest)
        own = np.sqrt(nearest[-1]).reshape(flow.shape)
        usual = np.quantile(own[::2, ::2], _USUAL_SHARE)
        own /= np.clip(_OWN_RATIO * usual, _SLIDING_PIXELS, _MOST_OWN_PIXELS)
        # The limit keeps one wrong flow from deciding for the frames around it.
        return cls(np.minimum(own, _OWN_RATIO).astype(np.float16), abs(flow) > _SLIDING_PIXELS)


def residual_flow(
    luma: Array, other: Array, motion: Homography, lens: Lens, overlay: Mask | None
) -> Array:
    """Return the DIS optical flow that a motion leaves, as a complex number for each cell."""
    warp = Warp(motion, luma.shape, luma.shape, lens)
    moved, seen = warp.to_view(other), warp.footprint(overlay)
    if lens.distortion:
        distort = Warp(NO_MOTION, luma.shape, luma.shape, lens)
        moved, seen = distort.to_frame(moved), distort.to_frame(seen.view(np.uint8)) > 0
    moved = np.where(seen if overlay is None else seen & ~overlay, moved, luma)
    shape = grid_shape(luma.shape, min(luma.size, _FLOW_PIXELS))
    least = 4 * _EDGE_CELLS * _CELL_PIXELS
    shape = max(shape[0], least), max(shape[1], least)
    first, second = (cv2.convertScaleAbs(resized(each, shape)) for each in (luma, moved))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(1)
    flow = search.calc(first, second, None)  # type: ignore[call-overload]
    centres = slice(_CELL_PIXELS // 2, None, _CELL_PIXELS)
    return flow[centres, centres].copy().view(np.complex64)[..., 0]


def has_parallax(flows: Sequence[Array]) -> bool:
    """Tell from some flows, each over one frame, whether a quarter of the edge usually slides."""
    slides = [np.quantile(abs(_edge(flow)), 0.75) for flow in flows]
    return bool(slides and np.median(slides) > _SLIDING_PIXELS)


def sliding_scenery(flows: Sequence[Flow], shape: Sequence[int]) -> Mask:
    """Mark what slides in a frame and is no subject, given the flows of a few frames around it."""
    is_own = np.stack([flow.own for flow in flows]).mean(0, np.float32) > 1
    # Where two depths meet, a thin line has a flow between theirs.
    subject = cv2.morphologyEx(
        np.asarray(is_own, np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)
    )
    scenery = np.any([flow.slides for flow in flows], 0) & (subject == 0)
    return resized(scenery.astype(np.float32), shape) > 0.5


def _edge(flow: Array) -> Array:
    """The flow in every fifth cell along the picture's four sides."""
    ends = [_EDGE_CELLS, -1 - _EDGE_CELLS]
    return np.concatenate([flow[ends].ravel(), flow[:, ends].T.ravel()])[::5]


def _mostly(holds: Mask, seen: Mask) -> Mask:
    return (holds & seen).sum(0) >= np.maximum(0.5 * seen.sum(0), 1)


@kernel
def _nearest(xs: Array, ys: Array, others: Array, squares: Array, nearest: Array) -> None:
    """Keep each point's least squared distances to the others, in rising order."""
    for other in range(len(others)):
        x, y = others[other, 0], others[other, 1]
        for i in range(len(xs)):
            squares[i] = (xs[i] - x) * (xs[i] - x) + (ys[i] - y) * (ys[i] - y)
        for rank in range(len(nearest)):  # An insertion sort, for all points at once.
            for i in range(len(xs)):
                held, new = nearest[rank, i], squares[i]
                nearest[rank, i], squares[i] = where(new < held, new, held), larger(new, held)

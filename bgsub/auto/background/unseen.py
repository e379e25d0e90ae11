"""Finds the parts of a background that no sample shows, and has them inpainted for pictures.

They lie in gaps of the data, behind a caption, behind persistent foreground, or behind a subject
at the edge of a pan.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.background.inpainting import Inpainting, inpaint, interpolated
from bgsub.auto.background.light import Light
from bgsub.auto.background.persistent import Repair
from bgsub.auto.planes import PLANE_NOISE, Planes, blurred, resized
from bgsub.media.decoding import MIN_FRAMES
from bgsub.separation.regions import (
    box_around,
    close_cracks,
    drop_small_regions,
    fill_holes,
    grown,
    regions_with,
)

_REACH_PIXELS, _CLEAR_PIXELS, _FRINGE_PIXELS = 32, 14, 4
"""Distances from the subject: up to which the background is retouched, from which a sample is free
of its contact shadow, and within which it may show its blurred outline."""
_DIFFERENT_LEVELS, _RETOUCHED_LEVELS = 12, 4
"""The difference from the background that joins a silhouette, and the least change worth making."""
_DISPUTED_SHARE, _DISPUTED_PIXELS = 0.4, 20
"""A place that is always this near the subject is not believed if this share of its other samples
differ from it. Tuned: a higher share leaves hands, and a lower one inpaints what was seen."""
_SCREENING = 0.001
"""The weight of levels against gradients. It spreads a step over about 1 / √0.001 = 32 pixels."""
_UNCONFIRMED_RATIO, _UNCONFIRMED_LEVELS, _MOST_UNCONFIRMED_SHARE = 3, 8, 0.03
"""A sample fails to confirm the background if it is off by this many typical residuals, and levels.
Tuned: less takes in waves and leaves, and a region over this share of the canvas is parallax."""

_NEIGHBOURS, _FRINGE_KERNEL, _GAP_KERNEL = (np.ones((side, side), np.uint8) for side in (3, 5, 9))


def hidden_in(seen: Mask, gaps: Mask) -> Mask:
    """Mark what no sample saw, less the empty margins of a canvas. `gaps` are one sample's NaN."""
    if not (blank := ~np.asarray(seen.any(0))).any():
        return blank
    # A frame is convex, so its footprint is the hull of what it shows. Black bars stay outside it.
    framed = np.zeros(blank.shape, np.uint8)
    for each in seen:
        outlines = cv2.findContours(each.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if outlines[0]:
            cv2.fillConvexPoly(framed, cv2.convexHull(np.vstack(outlines[0])), 1)
    # A hull takes in slivers along a ragged or bent edge, and they are no holes.
    inner = cv2.erode(framed, _GAP_KERNEL, borderValue=0).view(bool)
    return regions_with(blank & framed.view(bool), inner) | blank & gaps


def unconfirmed(background: Planes, samples: Array, seen: Mask) -> Mask:
    """Mark where few samples reach, and no two of them agree with the background.

    A subject whom the camera follows may cover such a place for as long as it is in view.
    """
    seen, residuals = seen[:, ::2, ::2], samples[:, 0, ::2, ::2] - background[0, ::2, ::2]
    residuals -= np.median(residuals[:, ::4, ::4], (1, 2), keepdims=True)
    sizes, counts = np.stack([blurred(abs(each), 2) for each in residuals]), seen.sum(0)
    limit = max(_UNCONFIRMED_RATIO * float(np.median(sizes[:, ::4, ::4])), _UNCONFIRMED_LEVELS)
    found = (((sizes < limit) & seen).sum(0) < 2) & (2 * counts <= len(seen)) & (counts > 1)
    found &= ~drop_small_regions(found, _MOST_UNCONFIRMED_SHARE * found.size)
    cores = cv2.erode(
        (found & (counts >= MIN_FRAMES)).view(np.uint8), _FRINGE_KERNEL, borderValue=0
    )
    found = regions_with(grown(found, _FRINGE_KERNEL), cores.view(bool))
    return resized(found.astype(np.float32), background.shape) > 0.5


def inpainting_for(
    light: Light, samples: Array, repair: Repair | None, hidden: Mask, blank: Mask | None
) -> Inpainting | None:
    """Repaint what is `hidden`, and what persistent foreground covers. `blank` is no source."""
    if repair is None:
        return inpaint(light.background, hidden, hidden, blank)
    relit = (sample - light.relight(sample).planes + light.background for sample in samples)
    background, changed, unseen = _retouched(repair, relit)
    return inpaint(background, unseen | hidden, changed | hidden, blank)


def _retouched(repair: Repair, samples: Iterable[Planes]) -> tuple[Planes, Mask, Mask]:
    """Rebuild the background round the subject, from the samples in which it is furthest away.

    Return the new background, the pixels that differ from the repair's, and those never seen.
    """
    around = _distances(repair.region) < _REACH_PIXELS
    box = box_around(around, _CLEAR_PIXELS)
    crops, old = np.stack([each[:, *box].copy() for each in samples]), repair.background[:, *box]
    parts = [(crop, _largest(repair.silhouette(crop, box))) for crop in crops]
    near, ghost = around[box], grown(repair.region, _FRINGE_KERNEL)[box]
    new, hole = old.copy(), grown(repair.unseen, _FRINGE_KERNEL)[box]
    differing = np.empty((len(crops), *near.shape), bool)
    for _ in range(2):  # A better background gives better silhouettes.
        low, high = (np.stack([op(p, _NEIGHBOURS) for p in new]) for op in (cv2.erode, cv2.dilate))
        distances = np.empty((len(crops), *near.shape), np.float32)
        for at, (crop, like) in enumerate(parts):
            excess = np.maximum(low - crop, crop - high) / PLANE_NOISE[..., None]
            differs = differing[at] = blurred(excess.max(0).clip(0), 1) > _DIFFERENT_LEVELS
            core = like & (differs | ghost)
            distances[at] = _distances(regions_with(_solid(differs) & ~hole | core, core))
        furthest = distances.max(0)
        clear = (distances >= np.minimum(0.6 * furthest, _CLEAR_PIXELS)) & near
        new[:, near] = _median(crops[..., near], clear[:, near])
        hole = near & (furthest < _FRINGE_PIXELS)

    # A hand that rests long in one place passes for background, but other samples dispute it.
    free = ~np.stack([grown(like, _FRINGE_KERNEL) for _, like in parts])
    disputed = (differing & free).sum(0) > _DISPUTED_SHARE * free.sum(0)
    disputed &= near & (furthest < _DISPUTED_PIXELS)
    remnants = grown(_solid(disputed), _FRINGE_KERNEL) | repair.silhouette(new, box) & ghost
    hole = regions_with(hole | remnants, hole)
    hole = fill_holes(grown(close_cracks(hole, _GAP_KERNEL), _NEIGHBOURS), hole.sum() / 10)

    new = _seamless(interpolated(new, ~hole), crops, clear & ~hole)
    is_changed = blurred(abs(new - old).max(0), 1.5) > _RETOUCHED_LEVELS
    changed = fill_holes(grown(is_changed & near | hole, _FRINGE_KERNEL), hole.size)
    new += interpolated(old - new, ~changed)
    background, masks = repair.background.copy(), np.zeros((2, *around.shape), bool)
    background[:, *box], masks[:, *box] = new, (changed, hole)
    return background, masks[0], masks[1]


def _seamless(planes: Planes, samples: Array, clear: Mask) -> Planes:
    """Give a mosaic of samples the median of their gradients, by the screened Poisson equation.

    Neighbouring pixels come from different samples, and this hides the steps in their shading.
    """
    from scipy.fft import dctn, idctn

    divergence = np.zeros_like(planes)
    for here, there in (np.s_[..., :-1], np.s_[..., 1:]), (np.s_[..., :-1, :], np.s_[..., 1:, :]):
        both = clear[here] & clear[there]
        known = both.any(0)
        slopes = _median((samples[there] - samples[here])[..., known], both[:, known])
        error = slopes - (planes[there] - planes[here])[:, known]
        divergence[here][:, known] -= error
        divergence[there][:, known] += error
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in planes.shape[1:])
    spectrum = dctn(divergence, axes=(1, 2)) / (_SCREENING + down[:, None] + across)
    return planes + idctn(spectrum, axes=(1, 2)).astype(np.float32)


def _median(values: Array, counted: Mask) -> Array:
    """Of samples × planes × pixels, over the samples that count. It is quicker than nanmedian."""
    ordered = np.sort(np.moveaxis(np.where(counted[:, None], values, np.inf), 0, -1).copy())
    return ordered[:, np.arange(counted.shape[1]), counted.sum(0) // 2]


def _solid(mask: Mask) -> Mask:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, _NEIGHBOURS).view(bool)


def _distances(mask: Mask) -> Array:
    return cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3)


def _largest(mask: Mask) -> Mask:
    """Drop the regions that are far smaller than the largest: scenery in the subject's colours."""
    labels: Array = cv2.connectedComponents(mask.view(np.uint8))[1]
    areas = np.bincount(labels[mask], minlength=1)
    return (areas > areas.max() / 5)[labels]

"""Persistent foreground: a large subject that moves about, and yet never leaves its place.

No sample shows that place empty, so the subject ends up in the background. It is recognised there
by the likelihood ratio of two colour histograms, and replaced by the median of the samples that see
past it. That is enough for masks. For pictures, `unseen.py` also removes the parts that have other
colours, such as hands and shoes, and finds what must be inpainted.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask, Part
from bgsub.auto.planes import Planes, blurred
from bgsub.separation.regions import fill_holes, grown, regions_with

_LEAST_AREA_SHARE, _MOST_AREA_SHARE = 0.04, 0.25
"""Of the frame. A smaller region may be a busy lane, and a larger one cannot be guessed."""
_COVERED_SHARE, _MOST_EMPTY_SHARE = 0.62, 0.08
"""The shares of the samples in which the region must be covered, and may be empty. Tuned: looser
values take traffic for a subject, and stricter ones miss a subject who sways widely."""
_VISITED_SHARE = 0.2
"""The subject's range is what is masked in this share of the samples. Less takes in passers-by."""
_SUBJECT_LOG_RATIO, _MOST_LOG_RATIO = 1.5, 3.0
"""A pixel is the subject's if the blurred log likelihood ratio passes the first. Ratios are clipped
at the second, so that one rare colour cannot decide. Tuned: a lower limit erases background."""
_BINS = 16, 32, 32
"""Of Y, Cr and Cb. Luma's bins are four times as wide, as shading changes it most."""


_FRINGE_KERNEL, _GAP_KERNEL, _RING_KERNEL = (np.ones((side, side), np.uint8) for side in (5, 9, 15))


class Repair(NamedTuple):
    """A background from which persistent foreground has been removed."""

    background: Planes
    region: Mask
    """Where the subject hides the background so often that no noise can be measured."""
    silhouette: Callable[[Planes, Part], Mask]
    """Marks the subject's colours in a box that is cut from a sample."""
    unseen: Mask
    """Where every sample has those colours."""


def persistent_region(masks: list[Mask], differing: Iterable[Mask]) -> Mask | None:
    """Find the subject's region, from each sample's mask and its pixels that differ at all."""
    busy = (np.sum(masks, 0, np.uint8) > _COVERED_SHARE / 2 * len(masks)).mean() > _LEAST_AREA_SHARE
    if not busy:
        return None
    objects, differs = np.stack(masks), np.stack(list(differing))
    covered = ((objects | differs).mean(0) > _COVERED_SHARE).view(np.uint8)
    solid = cv2.morphologyEx(
        cv2.morphologyEx(covered, cv2.MORPH_OPEN, _FRINGE_KERNEL), cv2.MORPH_CLOSE, _GAP_KERNEL
    )
    labels: Array = cv2.connectedComponents(solid)[1]
    region = (labels > 0) & (labels == np.bincount(labels[labels > 0], minlength=1).argmax())
    if not _LEAST_AREA_SHARE < region.mean() < _MOST_AREA_SHARE:
        return None
    ring = grown(region, _RING_KERNEL) & ~region
    ever_empty = np.mean(differs[:, region].mean(1) < 0.1) > _MOST_EMPTY_SHARE
    # A screen keeps to its frame, and a subject does not.
    spills = np.mean(objects[:, ring].mean(1) > 0.15) > _COVERED_SHARE
    return (
        None if ever_empty or not spills or objects[:, region].mean() < _COVERED_SHARE else region
    )


def without_subject(background: Planes, samples: Array, masks: Mask, region: Mask) -> Repair | None:
    """Rebuild the background from the samples that see past the subject's colours."""
    visited = regions_with(fill_holes(masks.mean(0) > _VISITED_SHARE, region.size) | region, region)
    colours = np.stack(list(map(_colour_bins, samples)))
    subject, ground = _histogram(colours[masks & visited]), _histogram(colours[~(masks | visited)])
    log_ratio = np.log(subject / ground).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)

    def like_subject(colours: Array, box: Part = np.s_[:, :]) -> Mask:
        like = (blurred(log_ratio[colours], 1.5) > _SUBJECT_LOG_RATIO) & visited[box]
        solid = cv2.morphologyEx(like.view(np.uint8), cv2.MORPH_OPEN, _FRINGE_KERNEL).view(bool)
        return regions_with(solid, region[box])

    def subject_in(colours: Array) -> Mask:
        return grown(like_subject(colours), _FRINGE_KERNEL)

    if not (ghost := subject_in(_colour_bins(background))).any():
        return None
    near = grown(grown(ghost, _RING_KERNEL), _RING_KERNEL)
    hidden = np.stack([subject_in(each)[near] for each in colours])
    repaired, unseen = background.copy(), np.zeros_like(region)
    unseen[near] = hidden.all(0)
    seen = near & ~unseen
    clear = np.where(hidden[:, None, ~unseen[near]], np.nan, samples[..., seen])
    repaired[:, seen] = np.nanmedian(clear, 0)
    return Repair(repaired, ghost, lambda crop, box: like_subject(_colour_bins(crop), box), unseen)


def _colour_bins(planes: Planes) -> Array:
    """Return the index of each pixel's bin in the colour histogram."""
    luma, red, blue = planes
    bins = np.array([luma / 16, red / 4 + 16, blue / 4 + 16]).astype(int)
    return np.ravel_multi_index(tuple(bins), _BINS, "clip")


def _histogram(colours: Array) -> Array:
    """Return a normalised, smoothed histogram in which no bin is empty."""
    counts = np.bincount(colours, minlength=np.prod(_BINS)).reshape(_BINS).astype(np.float32)
    smooth = np.stack([blurred(level, 0.7) for level in counts]).ravel()
    return smooth / max(len(colours), 1) + np.float32(1 / smooth.size)

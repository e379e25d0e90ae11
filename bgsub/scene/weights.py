"""How far each sample of each pixel can be trusted to show the empty scene.

Counting alone elects whoever stays longest. Two cues see past that: a person is never quite still,
and an object has an outline where the scene behind it has none.
"""

from functools import partial

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.masks.planes import CHROMA_NOISE, Planes, blurred, quantile, spatial_size
from bgsub.model.penalties import Hard
from bgsub.solvers.colour import ColourProblem, solve_colours
from bgsub.workers import Workers

CHANGE_CAP = 30.0
"""Levels. Beyond this a change says no more about motion, only about contrast."""
CHANGE_REACH = 6.0
"""Pixels at 320 × 240. Spreads the change at an object's outline over its plain inside."""
CALM = 2.0
"""Levels. Changes this small are a camera's noise, and say little about which sample is stiller."""
SAME_COLOUR = 10.0
"""Levels. Colours this close count as one surface."""
RESTLESS = 1.0
"""Where the scene itself moves, colours count as one within this many times its change more."""
DOUBT = 0.2
"""The part of each vote on a seam that is discounted."""
SEAM_STRENGTH = 5.0
"""The logarithm of the most by which one vote can raise a weight."""

_SEAM_ROUNDS = 3


def changes(lumas: Array) -> Array:
    """Each sample's local change against the samples before and after it."""
    steps = np.minimum(abs(np.diff(lumas, axis=0)), CHANGE_CAP)
    reach = CHANGE_REACH * spatial_size(lumas.shape)
    steps = np.stack([blurred(step, reach) for step in steps])
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2


def stillness(change: Array) -> Array:
    """Weights of 1 where a pixel is as calm as it ever gets, and less where it is not."""
    calmest = change.min(0)
    # What is saturated has less noise than the rest, and is no stiller for that.
    floor = 1.5 * np.median(calmest)
    return ((np.maximum(calmest, floor) + CALM) / (np.maximum(change, floor) + CALM)) ** 3


def with_seams(samples: Array, weights: Array, change: Array, workers: Workers) -> Array:
    """Favour the patches that join their surroundings with no seam."""
    apart = SAME_COLOUR + 2 * RESTLESS * quantile(change, 0.5)
    for _ in range(_SEAM_ROUNDS):
        reach = SAME_COLOUR + RESTLESS * np.average(change, 0, weights)
        background = _commonest(samples, weights, reach, workers)
        votes = workers.map(partial(_votes, background=background, apart=apart), samples)
        weights = weights * np.exp(SEAM_STRENGTH * np.stack(list(votes)))
    return weights / weights.max(0)


def _commonest(samples: Array, weights: Array, reach: Array, workers: Workers) -> Planes:
    units = np.stack([reach, CHROMA_NOISE * reach, CHROMA_NOISE * reach]).reshape(3, -1)
    flat = samples.reshape(len(samples), 3, -1), weights.reshape(len(samples), -1)
    problem = ColourProblem(*flat, units, Hard(), Hard().mu_for_threshold(1))
    return solve_colours(problem, workers).value.reshape(samples.shape[1:])


def _votes(sample: Planes, background: Planes, apart: Array) -> Array:
    """For each patch that differs: from −1 if the seam is the sample's, to 1 if it is not."""
    differs = (_lengths(sample - background) > apart).view(np.uint8)
    # Chance matches inside a patch would pass for its surroundings.
    differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    count, patches = cv2.connectedComponents(differs, connectivity=4)
    inside, outside = _pairs_across(differs.view(bool))
    ours, theirs = (
        _lengths(planes.reshape(3, -1)[:, inside] - planes.reshape(3, -1)[:, outside])
        for planes in (sample, background)
    )
    owners = patches.take(inside)
    # The added terms keep faint steps and short outlines from deciding much.
    votes = np.bincount(owners, theirs - ours, count)
    votes = votes / (np.bincount(owners, theirs + ours + 4, count) + 200)
    votes[np.bincount(patches.ravel()) > patches.size / 2] = 0  # a change of light, not a patch
    # Against a busy texture, anything plain seems to join a little better.
    return (votes - votes.clip(-DOUBT, DOUBT)).astype(np.float32).take(patches)


def _pairs_across(mask: Mask) -> tuple[Array, Array]:
    """The flat indices of each pair of neighbours that a mask's outline parts: in, and out."""
    indices = np.arange(mask.size).reshape(mask.shape)
    left, above = indices[:, :-1][mask[:, :-1] != mask[:, 1:]], indices[:-1][mask[:-1] != mask[1:]]
    first, second = np.hstack([left, above]), np.hstack([left + 1, above + mask.shape[1]])
    first_is_in = mask.take(first)
    return np.where(first_is_in, first, second), np.where(first_is_in, second, first)


def _lengths(planes: Array) -> Array:
    return np.sqrt(planes[0] ** 2 + (planes[1] ** 2 + planes[2] ** 2) / CHROMA_NOISE**2)

"""How far each sample of each pixel can be trusted to show the empty scene.

Counting alone elects whoever stays longest. Two cues see past that: a person is never quite still,
and an object has an outline where the scene behind it has none.
"""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.masks.planes import CHROMA_NOISE, Planes, blurred, spatial_size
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
SEAM_STRENGTH = 5.0
"""The logarithm of the most by which one vote can raise a weight."""

_SEAM_ROUNDS = 3
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def changes(lumas: Array) -> Array:
    """Each sample's local change against the samples before and after it."""
    steps = np.minimum(abs(np.diff(lumas, axis=0)), CHANGE_CAP)
    reach = CHANGE_REACH * spatial_size(lumas.shape)
    steps = np.stack([blurred(step, reach) for step in steps])
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2


def stillness(change: Array) -> Array:
    """Weights of 1 where a pixel is as calm as it ever gets, and less where it is not."""
    return ((change.min(0) + CALM) / (change + CALM)) ** 3


def with_seams(samples: Array, weights: Array, workers: Workers) -> Array:
    """Favour the patches that join their surroundings with no seam."""
    for _ in range(_SEAM_ROUNDS):
        background = _commonest(samples, weights, workers)
        edges = _edges(background)

        def vote(sample: Planes, background: Planes = background, edges: Array = edges) -> Array:
            return _votes(sample, background, edges)

        weights = weights * np.exp(SEAM_STRENGTH * np.stack(list(workers.map(vote, samples))))
    return weights / weights.max(0)


def _commonest(samples: Array, weights: Array, workers: Workers) -> Planes:
    count, pixels = len(samples), samples[0, 0].size
    units = np.array([[1], [CHROMA_NOISE], [CHROMA_NOISE]], np.float32).repeat(pixels, 1)
    flat = samples.reshape(count, 3, pixels), weights.reshape(count, pixels)
    problem = ColourProblem(*flat, units, Hard(), mu=SAME_COLOUR / 2**0.5)
    return solve_colours(problem, workers).value.reshape(samples.shape[1:])


def _votes(sample: Planes, background: Planes, background_edges: Array) -> Array:
    """For each patch that differs from the background, from −1 (its outline is the sample's) to 1."""
    differs = (_lengths(sample - background) > SAME_COLOUR).view(np.uint8)
    count, patches = cv2.connectedComponents(differs)
    outline = np.flatnonzero(differs > cv2.erode(differs, _NEIGHBOURS))
    theirs, ours = background_edges.take(outline), _edges(sample).take(outline)
    owners = patches.take(outline)
    # The added terms keep faint edges and short outlines from deciding much.
    votes = np.bincount(owners, (theirs - ours) / (theirs + ours + 4), count)
    return (votes / (np.bincount(owners, minlength=count) + 10)).astype(np.float32).take(patches)


def _edges(planes: Planes) -> Array:
    return _lengths([cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, _NEIGHBOURS) for plane in planes])


def _lengths(planes: Planes | list[Array]) -> Array:
    return np.sqrt(planes[0] ** 2 + (planes[1] ** 2 + planes[2] ** 2) / CHROMA_NOISE**2)

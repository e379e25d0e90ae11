"""Tell a parked object from the scene behind it, when both are still: only one has an outline."""

from functools import partial

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.planes import PLANE_NOISE, Planes
from bgsub.model.colour import ColourProblem
from bgsub.model.penalties import Hard
from bgsub.runtime.workers import Workers
from bgsub.solvers.exact_colour import solve_colours

DOUBT = 0.3
"""Against a busy texture anything plain seems to join a little better, so this much is no vote."""
SEAM_STRENGTH = 8.0
"""The logarithm of the factor by which a whole vote would change a weight."""

_ROUNDS, _STARTS = 2, 16
_STILL = 0.3
"""The least weight of a sample that may vote."""


def with_seams(samples: Array, weights: Array, reach: Array, workers: Workers) -> Array:
    """Favour the still patches that join their surroundings with less of a seam than the rest.

    At each pixel, colours within `reach` count as one surface.
    """
    still = weights > _STILL
    for _ in range(_ROUNDS):
        vote = partial(_votes, _commonest(samples, weights, reach, workers), reach)
        votes = np.stack(list(map(vote, samples, still)))
        if votes.max() <= 0:
            break
        weights = weights * np.exp(SEAM_STRENGTH * votes)
    return weights / weights.max(0)


def _commonest(samples: Array, weights: Array, reach: Array, workers: Workers) -> Planes:
    units = PLANE_NOISE * reach.ravel()
    flat = samples.reshape(len(samples), 3, -1), weights.reshape(len(samples), -1)
    problem = ColourProblem(*flat, units, Hard(), Hard().mu_for_threshold(1))
    return solve_colours(problem, workers, -(-len(samples) // _STARTS)).value.reshape(
        samples.shape[1:]
    )


def _votes(background: Planes, reach: Array, sample: Planes, still: Mask) -> Array:
    """On each still patch that differs: up to 1, if the background has a seam there and it none."""
    apart = (_lengths(sample - background) > reach).view(np.uint8)
    # Chance matches inside a patch would pass for its surroundings.
    differs: Array = cv2.morphologyEx(apart, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    count, labels = cv2.connectedComponents(np.minimum(differs, still), connectivity=4)
    patches: Array = labels
    inside, outside = _pairs_across(differs.view(bool))
    ours, theirs = (
        _lengths(planes.reshape(3, -1)[:, inside] - planes.reshape(3, -1)[:, outside])
        for planes in (sample, background)
    )
    # The added terms keep faint steps and short outlines from deciding much.
    owners = patches.take(inside)
    heights = np.bincount(owners, theirs + ours + 4, count) + 200
    votes = np.bincount(owners, theirs - ours, count) / heights - DOUBT
    votes[0] = 0
    votes[np.bincount(patches.ravel()) > patches.size / 2] = 0  # a change of light, not a patch
    return votes.clip(0).astype(np.float32).take(patches)


def _pairs_across(mask: Mask) -> tuple[Array, Array]:
    """The flat indices of each pair of neighbours that a mask's outline parts: in, and out."""
    indices = np.arange(mask.size).reshape(mask.shape)
    left, above = indices[:, :-1][mask[:, :-1] != mask[:, 1:]], indices[:-1][mask[:-1] != mask[1:]]
    first, second = np.hstack([left, above]), np.hstack([left + 1, above + mask.shape[1]])
    first_is_in = mask.take(first)
    return np.where(first_is_in, first, second), np.where(first_is_in, second, first)


def _lengths(planes: Array) -> Array:
    return np.linalg.norm(planes.reshape(3, -1) / PLANE_NOISE, axis=0).reshape(planes.shape[1:])

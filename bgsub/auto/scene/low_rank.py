"""A background of low rank under the auto preset."""

from typing import Any

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.planes import WHITE
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.light_modes import MODE_BREADTH, MOST_MODES
from bgsub.runtime.workers import Workers
from bgsub.settings.plan import Model
from bgsub.solvers.solution import Callback, Solution

_VISIBLE = 2.0
"""Levels, as the root mean square over the samples."""


def low_rank_light(
    samples: Array,
    weights: Array,
    model: Model,
    follow: bool,
    workers: Workers,
    callback: Callback | None,
) -> tuple[Light, Solution[Any], dict[str, Any]]:
    """Split the samples, and let the L of every other frame come from the same few modes.

    The solvers run as published, with the planes stacked in one column. The weights then say
    which columns of L make the picture of the empty scene.
    """
    from bgsub.fitting.whole_matrix import split_matrix  # slow to import

    count, planes = len(samples), 3 if samples[:, 1:].any() else 1
    matrix = np.ascontiguousarray(samples[:, :planes].reshape(count, -1).T / WHITE)
    solution, chosen = split_matrix(matrix, model, workers, callback)

    L = np.zeros_like(samples)
    L[:, :planes] = WHITE * solution.value.background.T.reshape(count, planes, *samples.shape[2:])
    background = _weighted_median(L, weights)
    L -= L.mean(0)
    rows = L.reshape(count, -1)
    _, mixes = np.linalg.eigh(rows @ rows.T)
    modes = np.tensordot(mixes[:, -MOST_MODES:].T, L, 1) / count**0.5
    # A low rank takes in those who linger as well as light, but only light is broad.
    modes = modes[np.mean(abs(modes[:, 0]) > _VISIBLE, axis=(1, 2)) > MODE_BREADTH]
    light = Light(background, modes, follow)
    return (
        light,
        Solution(solution.solver, background, solution.history, solution.converged),
        chosen,
    )


def _weighted_median(values: Array, weights: Array) -> Array:
    order = values.argsort(0)
    below = np.take_along_axis(weights[:, None], order, 0).cumsum(0)
    middle = np.take_along_axis(order, (below < below[-1] / 2).sum(0)[None], 0)
    return np.take_along_axis(values, middle, 0)[0]

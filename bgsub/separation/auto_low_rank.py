"""A background of low rank under the auto preset."""

from dataclasses import replace
from typing import Any

import numpy as np

from bgsub.arrays import Array
from bgsub.masks.planes import WHITE
from bgsub.scene.light import Light
from bgsub.scene.light_modes import MOST_MODES
from bgsub.settings import Settings
from bgsub.solvers.solution import Callback, Solution
from bgsub.workers import Workers

_LEAST_MODE = 1.0
"""Levels, as the root mean square over the picture and the samples."""


def low_rank_light(
    samples: Array, weights: Array, settings: Settings, workers: Workers, callback: Callback
) -> tuple[Light, Solution[Any], Settings]:
    """Split the samples, and let the L of every other frame come from the same few modes.

    The solvers run as published, with the planes stacked in one column. The weights then say
    which columns of L make the picture of the empty scene.
    """
    from bgsub.separation.low_rank_matrix import resolve_weights, split_low_rank  # slow to import

    count, planes = len(samples), 3 if samples[:, 1:].any() else 1
    matrix = np.ascontiguousarray(samples[:, :planes].reshape(count, -1).T / WHITE)
    settings = resolve_weights(matrix, settings)
    solution = split_low_rank(matrix, settings, workers, callback)

    L = np.zeros_like(samples)
    L[:, :planes] = WHITE * solution.value.background.T.reshape(count, planes, *samples.shape[2:])
    background = np.einsum("tyx,tpyx->pyx", weights, L) / weights.sum(0)
    L -= L.mean(0)
    rows = L.reshape(count, -1)
    squares, mixes = np.linalg.eigh(rows @ rows.T)
    strong = squares[-MOST_MODES:] > _LEAST_MODE**2 * count * samples[0, 0].size
    modes = np.tensordot(mixes[:, -MOST_MODES:][:, strong].T, L, 1)
    light = Light(background, modes, follow=bool(settings.lighting))
    return light, replace(solution, value=background), settings

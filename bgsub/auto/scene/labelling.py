"""The cheapest labelling of a grid, by tree-reweighted min-sum message passing.

Kolmogorov, "Convergent tree-reweighted message passing for energy minimization", 2006.
"""

import numpy as np

from bgsub.arrays import Array
from bgsub.runtime.jit import kernel

_ROUNDS = 12


def cheapest_labels(costs: Array, across: Array, down: Array) -> Array:
    """Give each cell a label, so that the sum of all costs is least, or nearly so.

    `costs[y, x, a]` is that of label a. `across[y, x, a, b]` is added if the cell to its right has
    b, and `down[y, x, a, b]` if the one below has.
    """
    rows, columns, count = costs.shape
    # For each cell, and its neighbour to the right, below, to the left and above.
    pairs = np.zeros((rows, columns, 4, count, count), np.float32)
    pairs[:, :-1, 0], pairs[:, 1:, 2] = across, across.swapaxes(2, 3)
    pairs[:-1, :, 1], pairs[1:, :, 3] = down, down.swapaxes(2, 3)
    cells = np.pad(np.arange(rows * columns).reshape(rows, columns), 1, constant_values=-1)
    around = np.dstack([cells[1:-1, 2:], cells[2:, 1:-1], cells[1:-1, :-2], cells[:-2, 1:-1]])

    own = np.ascontiguousarray(costs, np.float32).reshape(-1, count)
    heard = np.zeros((len(own), 4, count), np.float32)
    labels, belief = np.zeros(len(own), np.int64), np.empty(count, np.float32)
    flat = pairs.reshape(-1, 4, count, count), around.reshape(-1, 4)
    for sweep in range(2 * _ROUNDS):
        _sweep(own, *flat, 2 * (sweep % 2), heard, belief, labels)
    return labels.reshape(rows, columns)


@kernel
def _sweep(
    own: Array, pairs: Array, around: Array, ahead: int, heard: Array, belief: Array, labels: Array
) -> None:
    """Visit the cells in turn, label each, and tell its two neighbours from side `ahead` on."""
    count = len(belief)
    for step in range(len(own)):
        cell, least = len(own) - 1 - step if ahead else step, np.inf
        for a in range(count):
            belief[a] = own[cell, a] + heard[cell, ahead, a] + heard[cell, ahead + 1, a]
            given = belief[a]
            for side in range(2 - ahead, 4 - ahead):
                belief[a] += heard[cell, side, a]
                given += pairs[cell, side, a, labels[around[cell, side]]]
            if given < least:
                least, labels[cell] = given, a
        for side in range(ahead, ahead + 2):
            other, back = around[cell, side], (side + 2) % 4
            if other < 0:
                continue
            for b in range(count):
                least = np.inf
                for a in range(count):
                    least = min(
                        least, belief[a] / 2 - heard[cell, side, a] + pairs[cell, side, a, b]
                    )
                heard[other, back, b] = least
            for b in range(count - 1, -1, -1):  # only differences matter
                heard[other, back, b] -= heard[other, back, 0]

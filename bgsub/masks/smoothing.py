"""Decide each pixel together with its neighbours.

The mask minimises a Potts energy: each pixel's evidence, plus a cost for each pair of neighbours
that it parts. Min-sum belief propagation along rows and columns comes close to the minimum, at a
small part of a graph cut's price.
"""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.jit import kernel
from bgsub.model.elementary import larger, where

CARRY = 0.7
"""The share of one direction's messages that the other hears. Below 1, loops count less twice."""

_ROUNDS = 2


def smooth(evidence: Array, across: Array, down: Array) -> Array:
    """Return each pixel's belief, positive for foreground.

    `across[y, x]` is the cost of parting a pixel from its left neighbour, and `down[y, x]` from
    the one above.
    """
    # A sweep is vectorised at right angles to its direction, so rows are swept as columns.
    across = cv2.transpose(across)
    heard = evidence
    for _ in range(_ROUNDS):
        from_rows = cv2.transpose(_messages(cv2.transpose(heard), across))
        heard = cv2.scaleAdd(from_rows, CARRY, evidence)
        from_columns = _messages(heard, down)
        heard = cv2.scaleAdd(from_columns, CARRY, evidence)
    from_columns += from_rows
    from_columns += evidence
    return from_columns


def _messages(evidence: Array, costs: Array) -> Array:
    messages = np.empty_like(evidence)
    _sweep(evidence, costs, np.zeros_like(evidence[0]), messages)
    return messages


@kernel
def _sweep(evidence: Array, costs: Array, rising: Array, messages: Array) -> None:
    """Sum what each pixel hears from above and from below."""
    height, width = evidence.shape
    for x in range(width):
        messages[0, x] = 0
    for y in range(height - 1):
        for x in range(width):
            cost, said = costs[y + 1, x], evidence[y, x] + messages[y, x]
            messages[y + 1, x] = where(said > cost, cost, larger(said, -cost))
    for y in range(height - 1, 0, -1):
        for x in range(width):
            cost, said = costs[y, x], evidence[y, x] + rising[x]
            rising[x] = where(said > cost, cost, larger(said, -cost))
            messages[y - 1, x] += rising[x]

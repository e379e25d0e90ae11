"""Decide each pixel together with its neighbours.

The mask minimises a Potts energy: each pixel's evidence, plus a cost for each pair of neighbours
that it parts. Min-sum belief propagation along rows and columns comes close to the minimum, at a
small part of a graph cut's price.
"""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import Real, larger, where
from bgsub.runtime.jit import inline, kernel

CARRY = 0.7
"""The share of one direction's messages that the other hears. Below 1, loops count less twice."""

_ROUNDS = 2


def smooth(evidence: Array, across: Array, down: Array) -> Array:
    """Return each pixel's belief, positive for foreground.

    `across[y, x]` is the cost of parting a pixel from its left neighbour, and `down[y, x]` from
    the one above.
    """
    # A sweep is vectorised at right angles to its direction, so rows are swept as columns.
    turned_evidence, across = cv2.transpose(evidence), cv2.transpose(across)
    from_rows = _messages(turned_evidence, turned_evidence, 0, across)
    for _ in range(_ROUNDS - 1):
        from_columns = _messages(evidence, cv2.transpose(from_rows), CARRY, down)
        from_rows = _messages(turned_evidence, cv2.transpose(from_columns), CARRY, across)
    belief: Array = cv2.transpose(from_rows)
    belief += _messages(evidence, belief, CARRY, down)
    belief += evidence
    return belief


def _messages(evidence: Array, heard: Array, carry: float, costs: Array) -> Array:
    """Sum what each pixel hears from above and from below."""
    messages = np.empty_like(evidence)
    running = np.zeros((2, evidence.shape[1]), np.float32)
    _sweep(evidence, heard, np.float32(carry), costs, running[0], running[1], messages)
    return messages


@kernel
def _sweep(
    evidence: Array,
    heard: Array,
    carry: Real,
    costs: Array,
    falling: Array,
    rising: Array,
    out: Array,
) -> None:
    for y in range(len(evidence)):
        own, other, cost, messages = evidence[y], heard[y], costs[y], out[y]
        for x in range(len(own)):
            messages[x] = message = _limited(falling[x], cost[x])
            falling[x] = message + own[x] + carry * other[x]
    for y in range(len(evidence) - 1, -1, -1):
        own, other, cost, messages = evidence[y], heard[y], costs[y], out[y]
        for x in range(len(own)):
            message = rising[x]
            messages[x] += message
            rising[x] = _limited(message + own[x] + carry * other[x], cost[x])


@inline
def _limited(message: Real, cost: Real) -> Real:
    """A neighbour can sway a pixel by no more than it costs to part them."""
    return where(message > cost, cost, larger(message, -cost))

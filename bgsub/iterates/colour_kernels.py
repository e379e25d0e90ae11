"""The weighted colour model's objective, and its descent, on one tile of pixels."""

import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import HALF, ONE, ZERO, Real, larger, where
from bgsub.model.shrinkage import Rule, prox
from bgsub.runtime.jit import inline, kernel

_MAX_STEPS = 200
_TOLERANCE = 1e-6
"""Refinement ends once a step lowers a tile's objective by less than this share."""
_TINY = np.float32(1e-12)


def descend(rule: Rule, data: Array, weights: Array, colours: Array) -> tuple[Array, float]:
    """Take reweighted means, none of which raises the objective, until it settles."""
    previous = np.inf
    for _ in range(_MAX_STEPS):
        sums = np.zeros((5, weights.shape[1]), np.float32)
        _reweigh(rule, data, weights, colours, sums)
        objective = float(sums[4].sum(dtype=float))
        if previous - objective <= _TOLERANCE * objective:
            break
        previous = objective
        colours = colours + sums[:3] / (sums[3] + _TINY)
    return colours, objective


@inline
def _length(a: Real, b: Real, c: Real) -> Real:
    return np.sqrt(a * a + b * b + c * c)


@inline
def _envelope(rule: Rule, distance: Real, shrunk: Real) -> Real:
    return rule.cost(shrunk) + HALF * (distance - shrunk) * (distance - shrunk)


@kernel
def cost_of_each_start(rule: Rule, s: Array, d: Array, w: Array, costs: Array) -> None:
    """Add to costs[k] the objective at l = s_k."""
    for k in range(len(s)):
        for t in range(len(d)):
            for i in range(d.shape[2]):
                distance = _length(
                    s[k, 0, i] - d[t, 0, i], s[k, 1, i] - d[t, 1, i], s[k, 2, i] - d[t, 2, i]
                )
                costs[k, i] += w[t, i] * _envelope(rule, distance, prox(rule, distance))


@kernel
def _reweigh(rule: Rule, d: Array, w: Array, colours: Array, sums: Array) -> None:
    """Sum the three planes' pull on l, the weight behind it, and the objective."""
    for t in range(len(d)):
        for i in range(d.shape[2]):
            a, b, c = (
                d[t, 0, i] - colours[0, i],
                d[t, 1, i] - colours[1, i],
                d[t, 2, i] - colours[2, i],
            )
            distance = _length(a, b, c)
            shrunk = prox(rule, distance)
            weight = w[t, i] * where(shrunk > ZERO, ONE - shrunk / larger(distance, _TINY), ONE)
            sums[0, i] += weight * a
            sums[1, i] += weight * b
            sums[2, i] += weight * c
            sums[3, i] += weight
            sums[4, i] += w[t, i] * _envelope(rule, distance, shrunk)

"""The static model in colour and with weights, and its global minimum.

Minimise over each pixel's colour l and its foreground s:

    Σ_t w_t [ μφ(‖s_t‖) + ½‖d_t − l − s_t‖² ]

The samples d are measured in each pixel's own noise, which gives each pixel its own μ.
"""

from dataclasses import dataclass

import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import HALF, ONE, ZERO, Real, larger, where
from bgsub.model.penalties import BuiltInPenalty
from bgsub.model.shrinkage import Rule, prox, single_precision
from bgsub.runtime.jit import inline, kernel
from bgsub.runtime.workers import Workers
from bgsub.solvers.solution import Solution, Step

_TILE = 256
"""Pixels solved together: their samples stay in the core's own cache."""
_MAX_STEPS = 200
_TOLERANCE = 1e-6
"""Refinement ends once a step lowers a tile's objective by less than this share."""
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class ColourProblem:
    """One instance of the model. Its answer is the background, as 3 × pixels."""

    samples: Array
    """Samples × 3 × pixels, float32."""
    weights: Array
    """Samples × pixels, float32 and above zero."""
    units: Array
    """3 × pixels: d is the samples divided by this."""
    penalty: BuiltInPenalty
    mu: float
    corrections: Array | None = None
    """Samples × 3 × 3: a matrix to apply to each sample first."""

    def tiles(self, size: int) -> list[slice]:
        return [slice(start, start + size) for start in range(0, self.weights.shape[1], size)]

    def tile(self, pixels: slice) -> tuple[Array, Array]:
        """Return d and w for some pixels."""
        samples = self.samples[..., pixels]
        if self.corrections is not None:
            samples = self.corrections @ samples
        return samples / self.units[:, pixels], self.weights[:, pixels].copy()


def solve_colours(problem: ColourProblem, workers: Workers) -> Solution[Array]:
    """Try every sample as each pixel's colour, then descend from the best one."""
    rule = single_precision(problem.penalty.rule(problem.mu))
    tiles = problem.tiles(_TILE)

    def solve(index: int) -> tuple[Array, float]:
        data, weights = problem.tile(tiles[index])
        costs = np.zeros_like(weights)
        _cost_of_each_sample(rule, data, weights, costs)
        best = np.take_along_axis(data, costs.argmin(0)[None, None], 0)[0]
        return descend(rule, data, weights, best)

    colours, objectives = zip(*workers.each(solve, len(tiles)), strict=True)
    background = np.hstack(colours) * problem.units
    return Solution("exact", background, (Step(1, sum(objectives), 0.0),), converged=True)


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
def _cost_of_each_sample(rule: Rule, d: Array, w: Array, costs: Array) -> None:
    """Add to costs[t] the objective at l = d_t. A pair's distance serves both of its samples."""
    for t in range(len(d)):
        for u in range(t):
            for i in range(d.shape[2]):
                distance = _length(
                    d[t, 0, i] - d[u, 0, i], d[t, 1, i] - d[u, 1, i], d[t, 2, i] - d[u, 2, i]
                )
                cost = _envelope(rule, distance, prox(rule, distance))
                costs[t, i] += w[u, i] * cost
                costs[u, i] += w[t, i] * cost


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

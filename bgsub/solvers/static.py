"""ADMM and PALM for the static background without blur, as one fused pass an iteration.

ADMM keeps only S and R = L + S − Z for each sample: with A the identity, the updates of Z and Λ
leave Λ = D − Z + (1 − τ)βR. Each pass also sums what the next L-step needs.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array
from bgsub.jit import inline, kernel
from bgsub.model.elementary import HALF, ONE, ZERO
from bgsub.model.maps import IDENTITY
from bgsub.model.penalties import BuiltInPenalty
from bgsub.model.shrinkage import Rule, prox, single_precision
from bgsub.scratch import Store, Stored, in_memory
from bgsub.solvers.iterates import Moves
from bgsub.solvers.strips import Samples, Strip, StripSplit, by_pixel, map_strips
from bgsub.workers import Workers


class _Lanes(NamedTuple):
    """What is kept for each pixel of a strip."""

    frames: Array
    """How often it was observed."""
    background: Array
    previous: Array
    """The background before the last step."""
    residual: Array
    """The sum over frames of R, or for PALM of L + S − D."""
    dual: Array
    """The sum over frames of Λ."""


class StaticIterates:
    """The iterates on strips of samples, none of which is larger than `bound` in size."""

    data_map = IDENTITY

    def __init__(
        self,
        strips: Sequence[Strip],
        penalty: BuiltInPenalty,
        mu: float,
        workers: Workers,
        store: Store = in_memory,
        bound: float = 1.0,
    ) -> None:
        self._strips, self._workers, self._store = strips, workers, store
        self._penalty, self._mu, self._bound = penalty, mu, np.float32(bound)
        self._lanes = map_strips(workers, lambda index: _start(strips[index]), len(strips))
        self._foreground = self._zeros()
        self._lag = 0.0

    def admm_step(self, beta: float, tau: float) -> Moves:
        rule = single_precision(self._penalty.rule(self._mu, 1 / beta))
        constants = *np.float32([beta, tau, self._lag]), self._bound
        self._lag = (1 - tau) * beta
        S, R = self._foreground, self._residual
        return self._step(lambda i, *strip: _admm_pass(rule, *strip, S[i](), R[i](), *constants))

    def palm_step(self, step: float) -> Moves:
        rule = single_precision(self._penalty.rule(self._mu, step))
        constants, S = (np.float32(step), self._bound), self._foreground
        return self._step(lambda i, *strip: _palm_pass(rule, *strip, S[i](), *constants))

    def value(self) -> StripSplit:
        background = by_pixel(self._strips, (lanes.background for lanes in self._lanes))
        return StripSplit(background, self._foreground)

    @cached_property
    def _residual(self) -> list[Stored]:
        return self._zeros()

    def _zeros(self) -> list[Stored]:
        return self._store([int(strip.starts[-1]) for strip in self._strips], np.float32)

    def _step(self, run: Callable[..., tuple[float, ...]]) -> Moves:
        def task(index: int) -> tuple[float, ...]:
            return run(index, self._strips[index].load(), self._lanes[index])

        return Moves.summed(map_strips(self._workers, task, len(self._strips)))


def _start(strip: Strip) -> _Lanes:
    frames, totals = np.zeros((2, strip.starts[1]))
    _add_up(strip.load(), frames, totals)
    lanes = _Lanes(*np.zeros((5, len(frames)), np.float32))
    lanes.frames[:], lanes.background[:] = frames, totals / np.maximum(frames, 1)
    return lanes


@kernel
def _add_up(samples: Samples, frames: Array, totals: Array) -> None:
    for row in range(len(samples.starts) - 1):
        start, end = samples.starts[row], samples.starts[row + 1]
        values, counts = samples.values[start:end], samples.counts[start:end]
        for lane in range(len(values)):
            frames[lane] += counts[lane]
            totals[lane] += np.float64(counts[lane]) * (values[lane] * samples.unit)


@inline
def _move_background(
    lanes: _Lanes, of_residual: np.float32, of_dual: np.float32, bound: np.float32
) -> tuple[float, float]:
    """Add multiples of the two means to L, and project it onto Ω. Return ‖L‖² and ‖ΔL‖²."""
    size = change = 0.0
    for lane in range(len(lanes.frames)):
        frames, old = lanes.frames[lane], lanes.background[lane]
        shift = of_residual * lanes.residual[lane] + of_dual * lanes.dual[lane]
        new = min(max(old + shift / max(frames, ONE), -bound), bound)
        lanes.previous[lane], lanes.background[lane] = old, new
        lanes.residual[lane] = lanes.dual[lane] = ZERO
        size += frames * new * new
        change += frames * (new - old) * (new - old)
    return size, change


@inline
def _penalty(rule: Rule, S: Array, counts: Array) -> np.float32:
    """Sum μφ along a row. In the main loop, it would lengthen a chain that is too long already."""
    total = ZERO
    for lane in range(len(S)):
        total += np.float32(counts[lane]) * rule.cost(abs(S[lane]))
    return total


@kernel
def _admm_pass(
    rule: Rule,
    samples: Samples,
    lanes: _Lanes,
    foreground: Array,
    residual: Array,
    beta: np.float32,
    tau: np.float32,
    lag: np.float32,
    bound: np.float32,
) -> tuple[float, ...]:
    step, damping = ONE / beta, ONE / (ONE + beta)
    l_size, l_change = _move_background(lanes, -ONE, step, bound)
    objective = s_size = s_change = z_size = z_change = dual_size = dual_change = 0.0
    for row in range(len(samples.starts) - 1):
        start, end = samples.starts[row], samples.starts[row + 1]
        values, counts = samples.values[start:end], samples.counts[start:end]
        S, R = foreground[start:end], residual[start:end]
        cost = ss = ds = zz = dz = yy = rr = ZERO  # float32 along a row, float64 over the rows
        for lane in range(len(values)):
            d, count = np.float32(values[lane]) * samples.unit, np.float32(counts[lane])
            background, old_s, old_r = lanes.background[lane], S[lane], R[lane]
            old_z = lanes.previous[lane] + old_s - old_r
            old_dual = d - old_z + lag * old_r

            s = prox(rule, old_z + old_dual * step - background)
            misfit = background + s - d
            r = (misfit + old_dual) * damping
            z, dual = background + s - r, old_dual - tau * beta * r

            S[lane], R[lane] = s, r
            lanes.residual[lane] += count * r
            lanes.dual[lane] += count * dual
            cost += count * HALF * misfit * misfit
            ss, ds = ss + count * s * s, ds + count * (s - old_s) * (s - old_s)
            zz, dz = zz + count * z * z, dz + count * (z - old_z) * (z - old_z)
            yy, rr = yy + count * dual * dual, rr + count * r * r
        objective += cost + _penalty(rule, S, counts)
        s_size, s_change = s_size + ss, s_change + ds
        z_size, z_change = z_size + zz, z_change + dz
        dual_size, dual_change = dual_size + yy, dual_change + (tau * beta) ** 2 * rr
    return objective, l_size, l_change, s_size, s_change, z_size, z_change, dual_size, dual_change


@kernel
def _palm_pass(
    rule: Rule,
    samples: Samples,
    lanes: _Lanes,
    foreground: Array,
    step: np.float32,
    bound: np.float32,
) -> tuple[float, ...]:
    l_size, l_change = _move_background(lanes, -step, ZERO, bound)
    objective = s_size = s_change = 0.0
    for row in range(len(samples.starts) - 1):
        start, end = samples.starts[row], samples.starts[row + 1]
        values, counts = samples.values[start:end], samples.counts[start:end]
        S = foreground[start:end]
        cost = ss = ds = ZERO
        for lane in range(len(values)):
            gap = lanes.background[lane] - np.float32(values[lane]) * samples.unit
            count, old_s = np.float32(counts[lane]), S[lane]
            S[lane] = s = prox(rule, old_s - step * (gap + old_s))
            lanes.residual[lane] += count * (gap + s)
            cost += count * HALF * (gap + s) * (gap + s)
            ss, ds = ss + count * s * s, ds + count * (s - old_s) * (s - old_s)
        objective += cost + _penalty(rule, S, counts)
        s_size, s_change = s_size + ss, s_change + ds
    return objective, l_size, l_change, s_size, s_change

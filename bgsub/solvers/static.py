"""The iterates of ADMM and PALM for the static background without blur."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bgsub.model.maps import IDENTITY
from bgsub.model.penalties import BuiltInPenalty
from bgsub.model.shrinkage import single_precision
from bgsub.scratch import Store, Stored, in_memory
from bgsub.solvers.iterates import Moves
from bgsub.solvers.static_kernels import Lanes, add_up, admm_pass, palm_pass
from bgsub.solvers.strips import Strip, StripSplit, by_pixel, map_strips
from bgsub.workers import Workers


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
        constants = np.float32(beta), np.float32(tau), np.float32(self._lag), self._bound
        self._lag = (1 - tau) * beta
        S, R = self._foreground, self._residual
        return self._step(
            lambda i, samples, lanes: admm_pass(rule, samples, lanes, S[i](), R[i](), *constants)
        )

    def palm_step(self, step: float) -> Moves:
        rule = single_precision(self._penalty.rule(self._mu, step))
        constants, S = (np.float32(step), self._bound), self._foreground
        return self._step(
            lambda i, samples, lanes: palm_pass(rule, samples, lanes, S[i](), *constants)
        )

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


def _start(strip: Strip) -> Lanes:
    frames, totals = np.zeros((2, strip.starts[1]))
    add_up(strip.load(), frames, totals)
    lanes = Lanes(*np.zeros((6, len(frames)), np.float32))
    lanes.frames[:], lanes.background[:] = frames, totals / np.maximum(frames, 1)
    return lanes

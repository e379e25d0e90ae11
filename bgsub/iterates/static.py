"""The iterates of ADMM and PALM for the static background without blur."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from bgsub.iterates.base import Move, Moves
from bgsub.iterates.static_kernels import Lanes, add_up, admm_pass, palm_pass, second_norms
from bgsub.iterates.strips import Strip, StripSplit, by_pixel
from bgsub.model.maps import IDENTITY
from bgsub.model.penalties import BuiltInPenalty
from bgsub.model.shrinkage import single_precision
from bgsub.runtime.scratch import Store, Stored, in_memory
from bgsub.runtime.workers import Workers

_Sums: TypeAlias = tuple[float, ...]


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
        self._lanes = workers.each(lambda index: _start(strips[index]), len(strips))
        self._foreground = self._zeros()
        self._lag = 0.0
        self._order = list(range(len(strips)))

    def admm_step(self, beta: float, tau: float) -> Moves:
        rule = single_precision(self._penalty.rule(self._mu, 1 / beta))
        constants = np.float32(beta), np.float32(tau), np.float32(self._lag), self._bound
        self._lag = (1 - tau) * beta
        stored = self._foreground, self._residual
        moves = Moves.summed(self._map(partial(admm_pass, rule), stored, constants))
        return replace(moves, completed=lambda: self._completed(moves, tau * beta))

    def palm_step(self, step: float) -> Moves:
        rule = single_precision(self._penalty.rule(self._mu, step))
        constants = np.float32(step), self._bound
        return Moves.summed(self._map(partial(palm_pass, rule), [self._foreground], constants))

    def value(self) -> StripSplit:
        background = by_pixel(self._strips, (lanes.background for lanes in self._lanes))
        return StripSplit(background, self._foreground)

    @cached_property
    def _residual(self) -> list[Stored]:
        return self._zeros()

    def _zeros(self) -> list[Stored]:
        return self._store([int(strip.starts[-1]) for strip in self._strips], np.float32)

    def _completed(self, moves: Moves, dual_step: float) -> Moves:
        stored = self._foreground, self._residual
        parts = self._map(second_norms, stored, [np.float32(self._lag)])
        s_size, dual_size, r_size = map(math.fsum, zip(*parts, strict=True))
        foreground = Move(s_size, moves.foreground.change)
        return replace(moves, foreground=foreground, dual=Move(dual_size, dual_step**2 * r_size))

    def _map(
        self,
        run: Callable[..., _Sums],
        stored: Sequence[list[Stored]],
        constants: Sequence[np.float32],
    ) -> list[_Sums]:
        """Run a kernel on each strip, with its part of these iterates."""
        # Each pass starts where the last one ended, with the strips that are still in the cache.
        self._order.reverse()

        def task(place: int) -> _Sums:
            index = self._order[place]
            arrays = [parts[index]() for parts in stored]
            return run(self._strips[index].load(), self._lanes[index], *arrays, *constants)

        return self._workers.each(task, len(self._strips))


def _start(strip: Strip) -> Lanes:
    frames, totals = np.zeros((2, strip.starts[1]))
    add_up(strip.load(), frames, totals)
    lanes = Lanes(*np.zeros((6, len(frames)), np.float32))
    lanes.frames[:], lanes.background[:] = frames, totals / np.maximum(frames, 1)
    return lanes

"""What ADMM and PALM need from whatever holds their iterates.

The drivers own the step sizes, the stopping tests and the history. The iterates own the arrays,
in any form: whole matrices, histograms or spectra. They start at L = P(D), S = 0, Z = L and
Λ = A*(D − AZ).
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

from bgsub.model.maps import LinearMap

Value = TypeVar("Value", covariant=True)


class Move(NamedTuple):
    """What an iteration did to one block X, in squared Frobenius norms of the full matrix."""

    size: float = 0.0
    """‖X‖², afterwards."""
    change: float = 0.0
    """‖ΔX‖²."""


_AT_REST = Move()


@dataclass(frozen=True)
class Moves:
    """What one iteration did. PALM has no Z and no Λ."""

    objective: float
    """At the new L and S."""
    background: Move
    """L."""
    foreground: Move
    """S."""
    total: Move = _AT_REST
    """Z."""
    dual: Move = _AT_REST
    """Λ."""
    completed: "Callable[[], Moves] | None" = field(default=None, kw_only=True)
    """Given if ‖S‖ and Λ were left out, as only the second stage of ADMM's test needs them."""

    @classmethod
    def summed(cls, parts: Iterable[Sequence[float]]) -> "Moves":
        """Add up what kernels found: the objective, then each block's size and change."""
        objective, *sums = map(math.fsum, zip(*parts, strict=True))
        return cls(objective, *map(Move, sums[::2], sums[1::2]))


class Iterates(Protocol[Value]):
    """The state of a solver on one problem. One object serves one run of one solver."""

    @property
    def data_map(self) -> LinearMap:
        """A, whose eigenvalues set the step sizes."""

    def admm_step(self, beta: float, tau: float) -> Moves:
        """Update L, S, Z and Λ in turn."""

    def palm_step(self, step: float) -> Moves:
        """Take a proximal gradient step of this length (1/c) in L, then one in S."""

    def value(self) -> Value:
        """Return the answer, once the last step has been taken."""


def norms(*moves: Move) -> tuple[float, float]:
    """Return Σ‖X‖ and Σ‖ΔX‖ over some blocks."""
    size = sum(float(move.size) ** 0.5 for move in moves)
    return size, sum(float(move.change) ** 0.5 for move in moves)


def relative_change(*moves: Move) -> float:
    """Return Σ‖ΔX‖ / (Σ‖X‖ + 1), the measure of every stopping test."""
    size, change = norms(*moves)
    return change / (size + 1)

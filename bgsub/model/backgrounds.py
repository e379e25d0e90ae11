"""The background's models Ψ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from bgsub.arrays import Array
from bgsub.model.spectral import map_singular_values, singular_values


class Background(ABC):
    """A convex function Ψ of L."""

    @abstractmethod
    def prox(self, matrix: Array, step: float) -> Array:
        """The minimiser over L of step·Ψ(L) + ½‖L − X‖²."""

    def value(self, matrix: Array) -> float:
        """Ψ of something that `prox` returned: zero if Ψ only confines L to a set."""
        return 0.0


@dataclass(frozen=True)
class Static(Background):
    """The set Ω: all columns equal, and no entry larger than `bound` in size."""

    bound: float = 1.0

    def prox(self, matrix: Array, step: float) -> Array:
        column = matrix.mean(axis=1, keepdims=True, dtype=np.float64).clip(-self.bound, self.bound)
        return np.broadcast_to(column.astype(matrix.dtype), matrix.shape)


@dataclass(frozen=True)
class Nuclear(Background):
    """A weight times the nuclear norm."""

    weight: float

    def prox(self, matrix: Array, step: float) -> Array:
        return map_singular_values(matrix, lambda values: (values - step * self.weight).clip(0))

    def value(self, matrix: Array) -> float:
        return self.weight * float(singular_values(matrix).sum())


@dataclass(frozen=True)
class NuclearBall(Background):
    """The matrices whose nuclear norm is at most `radius`."""

    radius: float

    def prox(self, matrix: Array, step: float) -> Array:
        return map_singular_values(matrix, partial(project_sorted_onto_l1_ball, radius=self.radius))


def project_sorted_onto_l1_ball(values: Array, radius: float) -> Array:
    """Project sizes that are sorted, largest first, onto the ℓ1 ball."""
    shifts = (np.cumsum(values) - radius) / np.arange(1, len(values) + 1)
    return (values - max(shifts.max(), 0)).clip(0)

"""Linear maps M that are onto, as the proximal ADMM needs them."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bgsub.arrays import Array
from bgsub.errors import InputError, SettingsError
from bgsub.solvers.low_rank import as_matrix


class SurjectiveMap(Protocol):
    """A map with MM* ⪰ σI, for some σ > 0."""

    sigma: float

    def apply(self, x: Array) -> Array:
        """Mx."""

    def adjoint(self, y: Array) -> Array:
        """M*y."""

    def solve(self, x: Array, shift: float) -> Array:
        """(M*M + shift·I)⁻¹x."""


class FullRowRank:
    """A dense matrix whose rows are independent."""

    def __init__(self, matrix: ArrayLike) -> None:
        self._matrix = M = as_matrix(matrix).astype(np.float64, copy=False)
        if np.isnan(M).any():
            raise InputError("the matrix M holds NaN: give a number for every entry")
        self._values, self._vectors = np.linalg.eigh(M @ M.T)
        self.sigma = float(self._values[0])
        if self.sigma <= 1e-12 * self._values[-1]:
            raise SettingsError(
                f"the {M.shape[0]} × {M.shape[1]} matrix M is not surjective, so the proximal ADMM "
                "can cycle for ever: give one whose rows are independent"
            )

    def apply(self, x: Array) -> Array:
        return self._matrix @ x

    def adjoint(self, y: Array) -> Array:
        return self._matrix.T @ y

    def solve(self, x: Array, shift: float) -> Array:
        # Woodbury's identity leaves a system in MM*, the smaller of the two products.
        return (x - self.adjoint(self.coefficients(x, shift))) / shift

    def coefficients(self, x: Array, shift: float = 0.0) -> Array:
        """(MM* + shift·I)⁻¹Mx: with no shift, the combination of rows that is nearest to x."""
        return self._vectors @ (self._vectors.T @ self.apply(x) / (self._values + shift))


class Differences:
    """The differences between neighbours, down a signal of this length or each column of many."""

    def __init__(self, length: int) -> None:
        from scipy.linalg import lapack

        self.sigma = 4 * math.sin(math.pi / length / 2) ** 2  # 2(1 + cos(π − π/n)), unrounded
        self._lapack, self._length = lapack, length
        self._factors: dict[float, list[Array]] = {}

    def apply(self, x: Array) -> Array:
        return x[1:] - x[:-1]

    def adjoint(self, y: Array) -> Array:
        return np.concatenate([-y[:1], y[:-1] - y[1:], y[-1:]])

    def solve(self, x: Array, shift: float) -> Array:
        if shift not in self._factors:
            diagonal = np.r_[1, np.full(self._length - 2, 2), 1] + shift
            self._factors = {shift: self._lapack.dpttrf(diagonal, -np.ones(self._length - 1))[:2]}
        return self._lapack.dpttrs(*self._factors[shift], x)[0]

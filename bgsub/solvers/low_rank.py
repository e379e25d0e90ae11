"""What the three solvers of a low-rank, a sparse and a fitting term have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.model.decomposition import Decomposition
from bgsub.solvers.loop import Iterate, converge, require_positive
from bgsub.solvers.solution import Callback, Solution


@dataclass(frozen=True)
class LowRankSolver(ABC):
    """Minimises Σσ(L)^p + sparse_weight·‖S‖₁ + ½·fit_weight·‖L + S − M‖², from zero."""

    sparse_weight: float
    fit_weight: float
    beta: float
    """The weight of the constraint in the augmented Lagrangian."""
    tolerance: float
    max_iter: int = 3000

    def __post_init__(self) -> None:
        require_positive(
            sparse_weight=self.sparse_weight, fit_weight=self.fit_weight, beta=self.beta
        )

    def solve(self, matrix: ArrayLike, callback: Callback | None = None) -> Solution[Decomposition]:
        """Split M. Its NaN entries are unobserved: L fills them in, and S is zero there."""
        name, M = type(self).__name__.lower(), as_matrix(matrix)
        solution = converge(name, self.iterates(M), self.tolerance, self.max_iter, callback)
        solution.value.foreground[np.isnan(M)] = 0
        return solution

    @abstractmethod
    def iterates(self, M: Array) -> Iterator[Iterate[Decomposition]]:
        """Yield L and S after each iteration, without end."""


def as_matrix(matrix: ArrayLike) -> Array:
    """Return a matrix in row order, as float32 if it is that already and else as float64."""
    array = np.asarray(matrix)
    if array.ndim != 2 or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(
            f"an array of {array.dtype} with the shape {array.shape} is no matrix: "
            "give real numbers in rows and columns"
        )
    if np.isinf(array).any():
        raise InputError("the matrix holds infinities: mark unobserved entries with NaN")
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)

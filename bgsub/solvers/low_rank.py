"""What the three solvers of a low-rank, a sparse and a fitting term have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.model.decomposition import Decomposition
from bgsub.solvers.solution import Callback, Solution
from bgsub.solvers.stopping import Iterate, converge, require_positive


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
        (L, S), unobserved = solution.value, np.isnan(M)
        fill_unseen_columns(L, unobserved)
        S[unobserved] = 0
        return solution

    @abstractmethod
    def iterates(self, M: Array) -> Iterator[Iterate[Decomposition]]:
        """Yield L and S after each iteration, without end."""


def fill_unseen_columns(background: Array, unobserved: Array) -> None:
    """Give the mean of the others to each column with no data, which low rank leaves at zero."""
    unseen = unobserved.all(axis=0)
    if unseen.any() and not unseen.all():
        background[:, unseen] = background[:, ~unseen].mean(axis=1, keepdims=True)


def as_matrix(matrix: ArrayLike) -> Array:
    """Return a matrix in row order, as float32 if it is that already and else as float64."""
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix's rows differ in length: give them all the same") from None
    if array.ndim != 2 or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(
            f"an array of {array.dtype} with the shape {array.shape} is no matrix: "
            "give real numbers in rows and columns"
        )
    if np.isinf(array).any():
        raise InputError("the matrix holds infinities: mark unobserved entries with NaN")
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)

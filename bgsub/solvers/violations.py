"""The nearest point that violates only a few equations (Li and Pong, 2015), problem (48)."""

import numpy as np
from numpy.typing import ArrayLike

from bgsub.arrays import Array
from bgsub.errors import InputError, SettingsError
from bgsub.solvers.proximal_admm import Composite, ProximalAdmm
from bgsub.solvers.solution import Callback, Solution
from bgsub.solvers.surjective import FullRowRank
from bgsub.solvers.terms import Term, distance, keep_largest, l1_ball


def nearest_with_violations(
    matrix: ArrayLike,
    right_side: ArrayLike,
    point: ArrayLike,
    violations: int,
    *,
    convex: bool = False,
    convex_start: bool = False,
    max_iter: int = 20_000,
    callback: Callback | None = None,
) -> Solution[Array]:
    """Minimise ½‖x − x̂‖² subject to ‖Mx − b‖₀ ≤ r, for M with independent rows.

    It starts at zero or, with `convex_start`, at the solution under ‖Mx − b‖₁ ≤ r. With `convex`
    it returns that solution, for comparison.
    """
    M = FullRowRank(matrix)
    b, target = np.asarray(right_side, np.float64), np.asarray(point, np.float64)
    if b.ndim != 1 or b.shape + target.shape != np.shape(matrix):
        raise InputError(
            "the vectors do not fit the matrix: give the right side a number for each row, "
            "and the point one for each column"
        )
    if violations < 0:
        raise SettingsError(f"violations cannot be {violations}: give a whole number from 0")

    def few(gap: Array, step: float) -> tuple[Array, float]:
        return keep_largest(gap, abs(gap), violations), 0.0

    def within(allowed: Term) -> Composite:
        return Composite(distance(target), 1.0, lambda y, t: (b + allowed(y - b, t)[0], 0.0), M)

    solver = ProximalAdmm(1.01 * 2 / M.sigma, max_iter=max_iter)
    start, multiplier = np.zeros_like(target), None
    if convex:
        return solver.solve(within(l1_ball(violations)), start, callback=callback)
    if convex_start:
        start = solver.solve(within(l1_ball(violations)), start).value
        multiplier = M.coefficients(start - target)
    return solver.solve(within(few), start, multiplier, callback)

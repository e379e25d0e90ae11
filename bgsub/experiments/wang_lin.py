"""The matrix recovery of Wang, Lin, Yang and Xiong, section 5.2."""

import math

import numpy as np

from bgsub.experiments.comparison import Conditions, Findings, Row, timed
from bgsub.experiments.planted import Planted, plant, relative_error
from bgsub.solvers.admm3 import Admm3

# ρ and β.
_SETTINGS = {"ours": (100.0, 1.0), "as printed": (1000.0, 100.0)}


def table_1(conditions: Conditions) -> Findings:
    """Table 1, with settings that work and with those that the paper prints."""

    def measure(case: Row) -> Row:
        size, rank, share = case["size"], case["true rank"], case["share"]
        problem = plant(conditions.random(size), size, rank, share, noise=0.001, uniform=True)
        solver = Admm3(1 / math.sqrt(size), *_SETTINGS[case["settings"]], max_iter=1000)
        solution, seconds = timed(lambda: solver.solve(problem.matrix))
        (L, S), (true_L, true_S) = solution.value, problem.truth
        return {
            "converged": solution.converged,
            "rank": np.linalg.matrix_rank(L),
            "iterations": solution.iterations,
            "seconds": seconds,
            "low-rank error": relative_error(L, true_L),
            "sparse error": relative_error(S, true_S),
            "oracle's sparse error": oracle_error(problem),
        }

    cases = [{"settings": name} | case for name in _SETTINGS for case in conditions.published()]
    if conditions.quick:
        cases = [case for case in cases if case["settings"] == "ours" or case["size"] == 200]
    note = (
        "The paper prints ρ = 1000 and β = 100; ours are ρ = 100 and β = 1. It gives no λ and no "
        "tolerance: both sets of rows use λ = 1/√size and 1e-6, with at most 1000 iterations."
    )
    oracle = (
        "The oracle is told the low-rank part, the support and the noise's mean. Only the noise on "
        "the support is left in its answer, and no method can tell that from the sparse part."
    )
    return Findings(conditions.compare(cases, measure), [note, oracle])


def oracle_error(problem: Planted) -> float:
    """The least relative error in S that can be hoped for."""
    L, S = problem.truth
    support, rest = S != 0, problem.matrix - L
    return relative_error(support * (rest - rest[~support].mean()), S)

"""The simulations of Li and Pong (2015), section 5."""

from functools import lru_cache

import numpy as np

from bgsub.arrays import Array
from bgsub.experiments.comparison import Conditions, Findings, Row
from bgsub.experiments.planted import relative_error
from bgsub.experiments.plots import Panel
from bgsub.model.spectral import singular_values
from bgsub.solvers.piecewise import fit_pieces
from bgsub.solvers.proximal_gradient import ProximalGradient
from bgsub.solvers.stopping import squared_norm
from bgsub.solvers.terms import Term, l1_ball
from bgsub.solvers.violations import nearest_with_violations

_NONZERO = 1e-4
_ONE_INSTANCE = "Each row is one random instance, as in the paper, and so not the paper's instance."


def violated_equations(conditions: Conditions) -> Findings:
    """Table 1."""

    def measure(case: Row) -> Row:
        m, n, r = 500, case["n"], case["r"]
        random = conditions.random(n, r)
        M, point = random.standard_normal((m, n)), random.standard_normal(n)
        b = M @ random.standard_normal(n)
        b[random.choice(m, r, replace=False)] = random.standard_normal(r)
        solution = nearest_with_violations(M, b, point, r, convex_start=case["start"] == "convex")
        return {
            "iterations": solution.iterations,
            "violated": np.count_nonzero(abs(M @ solution.value - b) > _NONZERO),
            "distance": np.linalg.norm(solution.value - point),
        }

    cases = [case for case in conditions.published() if case["n"] <= 2000 or not conditions.quick]
    return Findings(conditions.compare(cases, measure), [_ONE_INSTANCE])


def constant_pieces(conditions: Conditions) -> Findings:
    """Table 2 and Figure 1."""

    def signals(noise: float, pieces: int, n: int) -> tuple[Array, Array]:
        random = conditions.random(noise, pieces, n)
        breaks = np.sort(random.choice(np.arange(1, n - 1), pieces - 1, replace=False))
        clean = np.repeat(random.standard_normal(pieces), np.diff(breaks, prepend=0, append=n))
        return clean, clean + noise * random.standard_normal(n)

    def measure(case: Row) -> Row:
        clean, noisy = signals(**case)
        solution = fit_pieces(noisy, case["pieces"])
        return {
            "iterations": solution.iterations,
            "jumps": np.count_nonzero(abs(np.diff(solution.value)) > _NONZERO),
            "error": relative_error(solution.value, clean),
        }

    clean, noisy = signals(noise=0.05, pieces=20, n=1000)
    shown = {"noisy": noisy, "fitted": fit_pieces(noisy, 20).value, "true": clean}
    curves = {name: (np.arange(len(signal)), signal) for name, signal in shown.items()}
    panel = Panel("20 pieces, noise 0.05", "index", "value", curves)
    cases = conditions.published()[:: 4 if conditions.quick else 1]
    return Findings(conditions.compare(cases, measure), [_ONE_INSTANCE], [panel])


def concave_steps(conditions: Conditions) -> Findings:
    """Table 3."""
    balls: dict[str, Term] = {"l1": l1_ball(1), "max": lambda x, step: (x.clip(-1, 1), 0.0)}

    @lru_cache(maxsize=1)
    def instance(ball: str, n: int) -> tuple[Array, Array, float]:
        random = conditions.random(ball, n)
        A = random.standard_normal((1000, n))
        return A, random.standard_normal(len(A)), singular_values(A)[0] ** 2

    def measure(case: Row) -> Row:
        A, b, highest = instance(case["ball"], case["n"])

        def concave(x: Array) -> tuple[float, Array]:
            residual = b - A @ x
            return -squared_norm(residual) / 2, A.T @ residual

        solver = ProximalGradient(case["step"] / highest)
        solution = solver.solve(concave, balls[case["ball"]], np.zeros(case["n"]))
        return {"iterations": solution.iterations, "objective": solution.objective}

    cases = [case for case in conditions.published() if case["n"] == 3000 or not conditions.quick]
    notes = ["The step is in units of 1/λmax(A*A).", _ONE_INSTANCE]
    return Findings(conditions.compare(cases, measure), notes)

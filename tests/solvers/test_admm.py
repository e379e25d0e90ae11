"""The two drivers, on the plain path."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from penalty_cases import penalties, spread

from bgsub.iterates.base import Move, Moves
from bgsub.iterates.plain import PlainIterates
from bgsub.model.backgrounds import Nuclear, NuclearBall, Static
from bgsub.model.maps import IDENTITY, Blur
from bgsub.model.penalties import Bridge
from bgsub.model.problem import Problem
from bgsub.solvers.admm import Admm, beta_bound
from bgsub.solvers.palm import Palm

DATA = np.random.default_rng(0).random((20, 6))

problems = st.builds(
    Problem,
    st.just(DATA),
    penalties,
    spread(1e-3, 0.5),
    st.sampled_from([Static(), Nuclear(0.4), NuclearBall(5)]),
    st.sampled_from([IDENTITY, Blur(4, 5, 0.7)]),
)


def never_rises(values):
    return all(later <= earlier + 1e-7 for earlier, later in pairwise(values))


@pytest.mark.parametrize(("tau", "published"), [(0.8, 1.25), (1, 1), (1.6, 10.8248)])
def test_beta_bound(tau, published):
    assert beta_bound(tau) == pytest.approx(published, abs=1e-4)


@given(problems, st.floats(0.1, 1.6), st.floats(1.001, 3))
def test_the_potential_never_rises_above_the_bound(problem, tau, excess):
    beta = excess * beta_bound(tau, problem.data_map)
    theta = max(1 - tau, (tau - 1) * tau**2 / (1 + tau - tau**2))
    state, potentials = PlainIterates(problem), []
    for _ in range(25):
        state.admm_step(beta, tau)
        residual = state.L + state.S - state.Z
        potentials.append(
            problem.background.value(state.L)
            + problem.penalty.value(state.S, problem.mu).sum()
            + np.sum((DATA - problem.data_map.apply(state.Z)) ** 2) / 2
            - np.vdot(state.dual, residual)
            + (0.5 + theta) * beta * np.sum(residual**2)
        )
    assert never_rises(potentials)


@given(problems)
def test_palms_objective_never_rises(problem):
    assert never_rises(step.objective for step in Palm(max_iter=25).solve(problem).history)


def test_beta_grows_past_the_bound_while_progress_stalls_unless_it_is_fixed():
    class Stalled:
        data_map = IDENTITY

        def admm_step(self, beta, tau):
            return Moves(0.0, Move(size=1, change=1), Move())

        def value(self):
            return None

    def betas(**options):
        return [step.beta for step in Admm(max_iter=10, **options).run(Stalled()).history]

    assert betas() == pytest.approx(0.75 * 1.1 ** np.array([0, 0, 1, 2, 3, 4, 5, 6, 6, 6]))
    assert betas(beta=0.5) == [0.5] * 10


@pytest.mark.parametrize("solver", [Admm, Palm])
def test_a_run_that_is_cut_short_has_not_converged(solver):
    problem = Problem(DATA, Bridge(1), 0.05)
    assert solver().solve(problem).converged
    capped = solver(max_iter=3).solve(problem)
    stopped = solver().solve(problem, lambda step: step.iteration == 3)
    assert (capped.iterations, capped.converged) == (stopped.iterations, stopped.converged)
    assert (capped.iterations, capped.converged) == (3, False)

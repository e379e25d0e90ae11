from itertools import combinations, islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.errors import InputError, SettingsError
from bgsub.solvers.proximal_admm import Composite, ProximalAdmm
from bgsub.solvers.proximal_gradient import ProximalGradient
from bgsub.solvers.surjective import Differences, FullRowRank
from bgsub.solvers.terms import l1_ball, sparse
from bgsub.solvers.violations import nearest_with_violations

seeds = st.integers(0, 999)


@given(seeds, st.integers(2, 12), st.floats(1e-3, 10))
def test_maps_agree_with_their_matrices(seed, size, shift):
    random = np.random.default_rng(seed)
    wide, x = random.standard_normal((size // 2, size)), random.standard_normal(size)
    pairs = (FullRowRank(wide), wide), (Differences(size), np.diff(np.eye(size), axis=0))
    for mapping, M in pairs:
        assert mapping.sigma == pytest.approx(np.linalg.eigvalsh(M @ M.T)[0])
        np.testing.assert_allclose(mapping.adjoint(mapping.apply(x)), M.T @ M @ x, atol=1e-10)
        solved = mapping.solve(x, shift)
        np.testing.assert_allclose(M.T @ M @ solved + shift * solved, x, atol=1e-8)


class Twice:
    """Mx = (x, x): injective, and not surjective."""

    def apply(self, x):
        return np.array([x, x])

    def adjoint(self, y):
        return y.sum(axis=0)

    def solve(self, x, shift):
        return x / (2 + shift)


@pytest.mark.parametrize(("beta", "eta"), [(1, 1), (4, 0.5)])
def test_example_7_cycles_with_period_8(beta, eta):
    points = [np.array(point) for point in ((2, -eta), (2, eta), (0, 0))]

    def project(y, step):
        # The sort is stable, so a tie goes to the last choice, as in the paper.
        points.sort(key=lambda point: np.square(point - y[1]).sum())
        return np.array([(y[0, 0], 0), points[0]]), 0.0

    problem = Composite(lambda x: (0.0, 0 * x), 1e-300, project, Twice())
    start = np.array([2.0, 0]), beta * eta * np.array([[0.0, -1], [0, 1]])
    path = [step.value for step in islice(ProximalAdmm(beta).iterates(problem, *start), 24)]
    np.testing.assert_allclose(path, 3 * (4 * [(2, -eta / 2)] + 4 * [(2, eta / 2)]))
    assert not ProximalAdmm(beta, max_iter=100).solve(problem, *start).converged


def test_the_map_of_example_7_is_refused():
    with pytest.raises(SettingsError, match="not surjective"):
        FullRowRank(np.vstack([np.eye(2), np.eye(2)]))


def test_both_methods_solve_a_lasso():
    random = np.random.default_rng(0)
    A, b = random.standard_normal((30, 10)) / 6, random.standard_normal(30)
    highest, start = np.linalg.norm(A, 2) ** 2, np.zeros(10)

    def misfit(x):
        return np.square(A @ x - b).sum() / 2, A.T @ (A @ x - b)

    problem = Composite(misfit, highest, sparse(0.5), FullRowRank(np.eye(10)))
    for solution in (
        ProximalAdmm(5.1 * highest).solve(problem, start),
        ProximalGradient(0.99 / highest).solve(misfit, sparse(0.5), start),
    ):
        x = solution.value
        (value, gradient), used = misfit(x), abs(x) > 1e-6
        assert 0 < used.sum() < 10
        np.testing.assert_allclose(gradient[used], -0.5 * np.sign(x[used]), atol=1e-5)
        assert abs(gradient).max() < 0.5 + 1e-5
        assert solution.objective == pytest.approx(value + 0.5 * abs(x).sum())


@given(seeds, st.floats(1e-2, 1e3))
def test_any_step_descends_a_concave_function(seed, beta):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((5, 8)), random.standard_normal(5)

    def concave(x):
        return -np.square(A @ x - b).sum() / 2, A.T @ (b - A @ x)

    solution = ProximalGradient(beta).solve(concave, l1_ball(1), np.zeros(8))
    assert np.diff([step.objective for step in solution.history]).max() < 1e-7
    assert np.sort(abs(solution.value)) == pytest.approx([0] * 7 + [1])  # a corner of the ball


@pytest.mark.parametrize("convex_start", [False, True])
def test_violates_the_equations_that_brute_force_picks(convex_start):
    random = np.random.default_rng(0)
    M, point = random.standard_normal((8, 30)), random.standard_normal(30)
    b = M @ point + 0.1 * random.standard_normal(8)
    b[[2, 5]] += 30
    solution = nearest_with_violations(M, b, point, 2, convex_start=convex_start)

    choices = map(list, combinations(range(8), 6))
    moves = [np.linalg.pinv(M[kept]) @ (b - M @ point)[kept] for kept in choices]
    assert solution.converged
    assert np.flatnonzero(abs(M @ solution.value - b) > 1e-4).tolist() == [2, 5]
    np.testing.assert_allclose(solution.value, point + min(moves, key=np.linalg.norm), atol=1e-5)


def test_vectors_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match="each row"):
        nearest_with_violations(np.eye(2, 3), np.ones(3), np.ones(3), 1)

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from clips import base_clip
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsub.datasets.open import open_clip
from bgsub.errors import InputError, SettingsError
from bgsub.experiments.planted import plant, relative_error
from bgsub.fitting.low_rank_weights import low_rank_solver
from bgsub.pipeline import fit_clip
from bgsub.runtime.progress import silent
from bgsub.runtime.workers import Workers
from bgsub.scoring.truth import open_truth
from bgsub.settings.fields import Settings
from bgsub.settings.plan import resolve
from bgsub.settings.presets import LOW_RANK_SOLVERS
from bgsub.solvers.admm3 import Admm3
from bgsub.solvers.admmn import Admmn
from bgsub.solvers.badmm import Badmm

SOLVERS = [Badmm(0.02, 1e3), Admmn(0.02, 1e3), Admm3(0.15, 1e4)]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
each_name = pytest.mark.parametrize("name", LOW_RANK_SOLVERS)


@pytest.fixture
def problem():
    return plant(np.random.default_rng(1), size=50, rank=2, share=0.04)


def video(**shape):
    frames, masks = base_clip(**shape)
    return frames.reshape(len(frames), -1).T / np.float32(255), masks.reshape(len(masks), -1).T


def soft(x, t):
    return np.sign(x) * np.maximum(abs(x) - t, 0)


def half(x, t):
    """Xu, Chang, Xu and Zhang's closed form, on the singular values."""
    left, values, right = np.linalg.svd(x, full_matrices=False)
    kept = values > 1.5 * t ** (2 / 3)
    angle = np.arccos(t / 4 * (values[kept] / 3) ** -1.5)
    shrunk = 2 / 3 * values[kept] * (1 + np.cos(2 / 3 * (np.pi - angle)))
    return left[:, kept] * shrunk @ right[kept]


def after(solver, matrix, iterations):
    return next(islice(solver.iterates(matrix), iterations - 1, None)).value


@each_solver
def test_recovers_rank_support_and_values(solver, problem):
    solution = solver.solve(problem.matrix)
    L, S = solution.value
    assert solution.converged
    assert np.linalg.matrix_rank(L) == 2
    assert np.array_equal(abs(S) > 1e-3, abs(problem.truth.foreground) > 1e-3)
    assert problem.error((L, S, L + S)) < 1e-4


def test_badmm_takes_the_steps_of_equation_20(problem):
    M, lam, mu, a = problem.matrix, 0.05, 3.0, 0.3
    L = S = T = dual = np.zeros_like(M)
    for _ in range(8):
        L = half((a * (T - S) + dual + a * L) / (2 * a), 1 / (2 * a))
        S = soft((a * (T - L) + dual + a * S) / (2 * a), lam / (2 * a))
        T = (mu * M + a * (L + S) - dual + a * T) / (mu + 2 * a)
        dual = dual + a * (T - L - S)
    np.testing.assert_allclose(after(Badmm(lam, mu, a), M, 8), (L, S), atol=1e-9)


def test_admmn_takes_the_steps_of_equation_4_4(problem):
    M, rho, omega, beta = problem.matrix, 0.05, 3.0, 0.7
    X = Z = dual = np.zeros_like(M)
    for _ in range(8):
        Y = soft(Z + dual / beta - X, rho / beta)
        Z = (omega * M + beta * (X + Y) - dual) / (omega + beta)
        X = half(Z + dual / beta - Y, 1 / beta)
        Z = (omega * M + beta * (X + Y) - dual) / (omega + beta)
        dual = dual - beta * (X + Y - Z)
    np.testing.assert_allclose(after(Admmn(rho, omega, beta), M, 8), (X, Y), atol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0.1, 0.5), st.floats(0.5, 5), st.integers(4, 40))
def test_admm3_meets_the_conditions_for_the_convex_optimum(seed, lam, rho, rows):
    M = np.random.default_rng(seed).standard_normal((rows, 8))
    A, B = Admm3(lam, rho, rho / 2, tolerance=1e-10).solve(M).value
    dual = rho * (M - A - B)
    assert np.linalg.norm(dual, 2) < 1 + 1e-5
    assert abs(dual).max() < lam + 1e-5
    assert np.vdot(dual, A) == pytest.approx(np.linalg.norm(A, "nuc"), abs=1e-4)
    assert np.vdot(dual, B) == pytest.approx(lam * abs(B).sum(), abs=1e-4)


def test_admm3_does_not_take_a_slow_start_for_convergence(problem):
    solution = Admm3(0.15, 1e4, beta=0.002, max_iter=4).solve(problem.matrix)
    assert not np.any(solution.value)
    assert not solution.converged


@each_solver
def test_objective_is_that_of_the_answer(solver, problem):
    solution = replace(solver, fit_weight=1.0, tolerance=1e-9).solve(problem.matrix)
    L, S = solution.value
    values = np.linalg.svd(L, compute_uv=False)[:2] ** (1 if isinstance(solver, Admm3) else 0.5)
    misfit = np.square(L + S - problem.matrix).sum() / 2
    expected = values.sum() + solver.sparse_weight * abs(S).sum() + misfit
    assert solution.objective == pytest.approx(expected, rel=1e-6)


@each_solver
def test_unobserved_entries_are_filled_in(solver, problem):
    unobserved = np.random.default_rng(0).random(problem.matrix.shape) < 0.1
    matrix = np.where(unobserved, np.nan, problem.matrix)
    L, S = solver.solve(matrix).value
    assert relative_error(L, problem.truth.background) < 1e-3
    assert not S[unobserved].any()
    assert np.array_equal(np.isnan(matrix), unobserved)


@each_solver
def test_a_cap_or_a_callback_leaves_it_unconverged(solver, problem):
    capped = replace(solver, max_iter=3).solve(problem.matrix)
    stopped = solver.solve(problem.matrix, lambda step: step.iteration == 3)
    assert capped.history == stopped.history
    assert (capped.iterations, capped.converged, stopped.converged) == (3, False, False)
    assert capped.solver == type(solver).__name__.lower()


@pytest.mark.parametrize("matrix", [[1.0, 2.0], [[]], [["a"]], [[1j]], [[np.inf]], [[1], [1, 2]]])
def test_what_is_no_matrix_is_refused(matrix):
    with pytest.raises(InputError):
        Admm3(1, 1).solve(matrix)


def test_a_weight_of_zero_is_refused_by_name():
    with pytest.raises(SettingsError, match="fit_weight"):
        Badmm(1, 0)


@each_name
@pytest.mark.parametrize("scale", [1e-4, 1, 1e3])
def test_matrix_defaults_hold_at_any_scale(name, scale, problem):
    matrix = scale * problem.matrix
    solution = low_rank_solver(matrix, resolve(Settings(solver=name)).model, video=False).solve(
        matrix
    )
    assert relative_error(solution.value.background, scale * problem.truth.background) < 1e-3


@each_name
@pytest.mark.parametrize(("frames", "light"), [(30, 1), (30, 0.1), (8, 1)])
def test_video_defaults_find_the_square(name, frames, light):
    matrix, masks = video(frames=frames)
    matrix *= light
    solution = low_rank_solver(matrix, resolve(Settings(solver=name)).model).solve(matrix)
    found = abs(solution.value.foreground) > 1e-3
    assert solution.converged
    assert solution.value.background.dtype == np.float32
    assert 2 * (found & masks).sum() / (found.sum() + masks.sum()) > 0.9


@each_name
@pytest.mark.parametrize("level", [0, 0.5, np.nan])
def test_a_blank_video_has_no_foreground(name, level):
    matrix = np.full((200, 10), level, np.float32)
    solution = low_rank_solver(matrix, resolve(Settings(solver=name)).model).solve(matrix)
    assert solution.converged
    assert not solution.value.foreground.any()


@each_name
def test_a_frame_that_was_never_seen_gets_the_scene(name):
    matrix, _ = video()
    scene, matrix[:, 7] = np.median(matrix, axis=1), np.nan
    L, _ = low_rank_solver(matrix, resolve(Settings(solver=name)).model).solve(matrix).value
    assert abs(L[:, 7] - scene).mean() < 0.02


def test_given_settings_win_over_the_defaults():
    chosen = {"sparse_weight": 0.12345, "fit_weight": 6.789, "beta": 2.5, "max_iter": 7}
    solver = low_rank_solver(video()[0], resolve(Settings(solver="admmn", **chosen)).model)
    assert {key: getattr(solver, key) for key in chosen} == chosen


@each_name
def test_defaults_separate_hall(name, data_dir):
    chosen = resolve(Settings(preset="paper", solver=name)).method
    with open_clip("Hall", data_dir=data_dir) as source, Workers(1) as workers:
        truth, fit = open_truth(source, None), fit_clip(source, chosen, workers, silent)
        counts = next(filter(None, (truth.compare(f.number, f.mask) for f in fit.frames())))
    assert counts.as_score()["f_measure"] >= 0.6

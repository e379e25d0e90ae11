from typing import get_args

import numpy as np
import pytest
from clips import base_clip
from scipy.fft import idct
from scipy.sparse.linalg import aslinearoperator

from bgsub.errors import InputError, SettingsError
from bgsub.fitting.decompose import decompose
from bgsub.model.maps import Blur
from bgsub.model.penalties import Penalty
from bgsub.settings.fields import SolverName


class Count(Penalty):
    def value(self, s, mu):
        return mu * (s != 0)

    def prox(self, x, mu, step):
        return np.where(x**2 > 2 * mu * step, x, 0)


def planted(rows=60, columns=40, rank=None):
    random = np.random.default_rng(0)
    low = random.uniform(0.2, 0.6, (rows, 1)) * np.ones(columns)
    if rank:
        low = random.random((rows, rank)) @ random.random((rank, columns)) / rank
    return low, random.choice([0, -0.5, 0.5], low.shape, p=[0.96, 0.02, 0.02])


def assert_found(solution, low, sparse, error=0.02):
    assert solution.converged
    assert abs(solution.value.background - low).max() < error
    np.testing.assert_array_equal(abs(solution.value.foreground) > 0.1, sparse != 0)


@pytest.mark.parametrize("solver", get_args(SolverName))
def test_every_solver_finds_a_planted_answer_through_gaps(solver):
    low, sparse = planted()
    data, steps = low + sparse, []
    data[3, 4:9], sparse[3, 4:9] = np.nan, 0
    given = data.copy()
    solution = decompose(given, solver=solver, callback=steps.append)
    assert_found(solution, low, sparse)
    assert (solution.solver, solution.history) == (solver, tuple(steps))
    assert not solution.value.foreground[3, 4:9].any()
    np.testing.assert_array_equal(given, data)


@pytest.mark.parametrize("solver", ["admm", "palm"])
@pytest.mark.parametrize("background", ["nuclear", "nuclear-ball"])
def test_the_nuclear_backgrounds_find_the_rank(solver, background):
    low, sparse = planted(rank=2)
    weight = {"nuclear_weight": 0.04} if background == "nuclear" else {}
    weight = weight or {"radius": 0.99 * np.linalg.norm(low, "nuc")}
    solution = decompose(
        low + sparse, solver=solver, background=background, p=1, mu=0.007, **weight
    )
    assert_found(solution, low, sparse, error=0.03)
    assert np.linalg.matrix_rank(solution.value.background, tol=0.02) == 2


@pytest.mark.parametrize("scale", [1e-2, 255])
def test_the_defaults_follow_the_scale_of_the_data(scale):
    low, sparse = planted()
    found = decompose(scale * (low + sparse), tolerance=1e-6).value
    np.testing.assert_array_equal(found.foreground != 0, sparse != 0)
    assert abs(found.background / scale - low).max() < 0.01


@pytest.mark.parametrize("solver", ["admm", "palm"])
def test_a_penalty_of_ones_own(solver):
    low, sparse = planted()
    assert_found(decompose(low + sparse, solver=solver, penalty=Count(), mu=0.02), low, sparse)


@pytest.mark.parametrize("solver", ["admm", "palm"])
def test_general_maps(solver):
    low, sparse = planted(rows=12, columns=30)
    random = np.random.default_rng(1)
    A = np.linalg.qr(random.standard_normal((20, 12)))[0] * np.linspace(1, 1.3, 12)
    B, C = random.standard_normal((12, 3)) / 3, idct(np.eye(12), norm="ortho")
    solution = decompose(
        A @ (B @ low[:3] + C @ sparse),
        solver=solver,
        mu=0.005,
        data_map=aslinearoperator(A),
        background_map=B,
        foreground_map=C,
    )
    assert_found(solution, low[:3], sparse)


def test_a_blur_in_the_model_sharpens_the_foreground():
    frames, masks = base_clip(width=32, height=24, noise=0)
    blur, truth = Blur(24, 32, 1), masks.reshape(30, -1).T
    data = blur.apply(frames.reshape(30, -1).T / 255)

    def errors(**maps):
        found = decompose(data, p=1, mu=0.02, tolerance=1e-4, **maps).value.foreground
        return np.count_nonzero((found > 0.05) != truth)

    assert errors(data_map=blur) < errors() / 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"solver": "exact", "penalty": Count()}, "your own penalty does not apply"),
        ({"solver": "exact", "tolerance": 1e-3}, "tolerance does not apply"),
        ({"solver": "exact", "background": "nuclear"}, "does not apply"),
        ({"solver": "admm3", "penalty": Count()}, "penalty does not apply"),
        ({"solver": "badmm", "data_map": np.eye(3)}, "data_map does not apply"),
        ({"solver": "palm", "tau": 1}, "tau does not apply"),
        ({"penalty": Count(), "p": 1}, "p and alpha do not apply"),
        ({"penalty": Count}, "instance of Penalty"),
        ({"tolerance": -1}, "tolerance"),
        ({"p": 2}, "p cannot be 2"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(arguments, complaint):
    with pytest.raises(SettingsError, match=complaint):
        decompose(np.eye(3), **arguments)


@pytest.mark.parametrize(
    ("data", "complaint"), [(np.zeros((3, 3, 3)), "no matrix"), (1e25 * np.eye(3), "scale it down")]
)
def test_unfit_data_is_refused(data, complaint):
    with pytest.raises(InputError, match=complaint):
        decompose(data)

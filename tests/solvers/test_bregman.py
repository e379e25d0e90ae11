import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsub.errors import SettingsError
from bgsub.solvers.bregman import Block, BregmanAdmm
from bgsub.solvers.terms import fit, sparse


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(2, 5))
def test_quadratic_blocks_reach_the_projection(seed, count):
    random = np.random.default_rng(seed)
    maps = [random.standard_normal((3, 4)) / 2 for _ in range(count - 1)] + [-np.eye(3)]
    points = [random.standard_normal(A.shape[1]) for A in maps]
    blocks = [Block(fit(x, 1), 0 * x, A) for x, A in zip(points, maps, strict=True)]
    solution = BregmanAdmm().solve(blocks)

    A, point = np.hstack(maps), np.concatenate(points)
    assert solution.converged
    expected = point - np.linalg.pinv(A) @ A @ point
    np.testing.assert_allclose(np.concatenate(solution.value), expected, atol=1e-5)


def test_recovers_sparse_codes_and_outliers():
    random = np.random.default_rng(0)
    dictionary = random.standard_normal((60, 80)) / np.sqrt(60)
    code, outliers = np.zeros(80), np.zeros(60)
    code[[3, 40, 77]], outliers[[5, 20]] = (1, -2, 1.5), (3, -1)
    blocks = [
        Block(sparse(0.1), 0 * code, dictionary),
        Block(sparse(0.1), 0 * outliers),
        Block(fit(dictionary @ code + outliers, 1e3), 0 * outliers, -1),
    ]
    found_code, found_outliers, _ = BregmanAdmm().solve(blocks).value
    np.testing.assert_allclose(found_code, code, atol=1e-3)
    np.testing.assert_allclose(found_outliers, outliers, atol=1e-3)


@pytest.mark.parametrize("coefficient", [1, np.eye(3)])
def test_blocks_that_do_not_fit_are_refused(coefficient):
    blocks = [Block(sparse(1), np.zeros(3)), Block(sparse(1), np.zeros(4), coefficient)]
    with pytest.raises(SettingsError, match="one constraint"):
        BregmanAdmm().solve(blocks)

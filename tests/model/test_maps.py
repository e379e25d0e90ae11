import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

from bgsub.errors import SettingsError
from bgsub.model.maps import Blur, GeneralMap, make_maps


def circulant(size, sigma):
    taps = np.exp(-((np.arange(size) - size // 2) ** 2) / (2 * sigma**2))
    return np.array([np.roll(taps / taps.sum(), row - size // 2) for row in range(size)])


def assert_acts_like(mapping, matrix):
    random = np.random.default_rng(0)
    x, y = random.random((matrix.shape[1], 3)), random.random((matrix.shape[0], 3))
    normal = matrix.T @ matrix
    np.testing.assert_allclose(mapping.apply(x), matrix @ x, atol=1e-12)
    np.testing.assert_allclose(mapping.adjoint(y), matrix.T @ y, atol=1e-12)
    np.testing.assert_allclose(
        (normal + 0.7 * np.eye(len(x))) @ mapping.solve(x, 0.7), x, atol=1e-7
    )
    extremes = np.linalg.eigvalsh(normal)[[0, -1]]
    np.testing.assert_allclose([mapping.lowest, mapping.highest], extremes, atol=1e-9)


@given(st.integers(1, 7), st.integers(1, 7), st.floats(0.2, 4))
def test_the_blur_is_a_kronecker_product(height, width, sigma):
    explicit = np.kron(circulant(height, sigma), circulant(width, sigma))
    assert_acts_like(Blur(height, width, sigma), explicit)


def test_an_operator_acts_on_each_frame():
    matrix = np.random.default_rng(1).standard_normal((9, 5))
    operator = LinearOperator((9, 5), matrix.dot, matrix.T.dot)
    assert_acts_like(GeneralMap("A", operator, (9, 3)), matrix)


def test_an_operator_can_act_on_the_whole_matrix():
    weights = np.arange(1.0, 13).reshape(4, 3)
    mapping = GeneralMap("A", np.diag(weights.ravel()), (4, 3))
    np.testing.assert_allclose(mapping.apply(np.ones((4, 3))), weights)
    assert (mapping.lowest, mapping.highest) == pytest.approx((1, 144))


@pytest.mark.parametrize(
    ("maps", "complaint"),
    [
        ((np.eye(5), None, None), "data_map is 5 × 5"),
        ((Blur(3, 3, 1), None, None), "9 pixels"),
        ((None, np.ones((4, 2)), None), "background_map is not injective"),
        ((None, None, "wavelets"), "foreground_map is not a linear map"),
        ((LinearOperator((4, 4), lambda x: x), None, None), "adjoint"),
        ((np.zeros((4, 4)), None, None), "zero"),
    ],
)
def test_an_unfit_map_is_refused_by_name(maps, complaint):
    with pytest.raises(SettingsError, match=complaint):
        make_maps((4, 3), *maps)

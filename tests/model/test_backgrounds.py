import numpy as np
import pytest

from bgsub.model.backgrounds import Nuclear, NuclearBall, Static

SHAPES = [(60, 6), (6, 60), (8, 7)]


def test_static_takes_each_pixels_mean_and_clips_it():
    fitted = Static().prox(np.array([[0.0, 1.0], [3.0, 1.0], [-4.0, 0.0]]), step=1)
    np.testing.assert_array_equal(fitted, [[0.5, 0.5], [1, 1], [-1, -1]])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("weight", [0.1, 1.0, 50.0])
def test_nuclear_agrees_with_a_full_svd(shape, weight, order):
    matrix = np.random.default_rng(0).random(shape).copy(order)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    expected = left * np.maximum(values - 2 * weight, 0) @ right
    np.testing.assert_allclose(Nuclear(weight).prox(matrix, step=2), expected, atol=1e-10)
    assert Nuclear(weight).value(matrix) == pytest.approx(weight * values.sum())


@pytest.mark.parametrize("shape", SHAPES)
def test_the_ball_gives_the_nearest_point_in_it(shape):
    matrix = np.random.default_rng(0).standard_normal(shape)
    nearest = NuclearBall(6).prox(matrix, step=1)
    assert np.linalg.norm(nearest, "nuc") == pytest.approx(6)
    # No point of the ball lies further in the direction that was cut off.
    cut = matrix - nearest
    assert np.vdot(cut, nearest) == pytest.approx(6 * np.linalg.norm(cut, 2))
    np.testing.assert_allclose(NuclearBall(1e3).prox(matrix, step=1), matrix, atol=1e-10)

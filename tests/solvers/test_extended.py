import numpy as np
import pytest
from clips import base_clip

from bgsub.errors import InputError, SettingsError
from bgsub.experiments.planted import relative_error
from bgsub.solvers.completion import complete_matrix, fill_unobserved
from bgsub.solvers.row_sparse import recover_rows


def test_recovers_the_planted_rows():
    random = np.random.default_rng(0)
    A, X = random.standard_normal((40, 100)) / np.sqrt(40), np.zeros((100, 5))
    X[[2, 30, 31, 99]] = random.standard_normal((4, 5))
    solution = recover_rows(A, A @ X, rows=4)
    assert solution.converged
    assert np.array_equal(solution.value != 0, X != 0)
    assert relative_error(solution.value, X) < 1e-5


def test_measurements_of_another_height_are_refused():
    with pytest.raises(InputError, match="as many rows"):
        recover_rows(np.eye(3), np.ones((4, 1)), rows=1)


@pytest.mark.parametrize("shape", [(60, 60), (200, 30), (30, 200)])
def test_completes_a_planted_matrix(shape):
    random = np.random.default_rng(0)
    X = random.random((shape[0], 2)) @ random.random((2, shape[1]))
    solution = complete_matrix(np.where(random.random(shape) < 0.6, X, np.nan), rank=2)
    assert solution.converged
    assert np.linalg.matrix_rank(solution.value) == 2
    assert relative_error(solution.value, X) < 1e-4


def test_completion_pulls_negative_data_towards_zero():
    matrix = np.outer([1.0, 2, 3, -1], [1, 2, 3])
    solution = complete_matrix(matrix, rank=1, exact=False)
    np.testing.assert_allclose(solution.value[:3], matrix[:3], atol=1e-3)
    # The paper's model holds X only halfway between Y = 0 and Z, which is drawn to the data.
    assert np.all(solution.value[3] > matrix[3] / 2)


def test_noisy_data_converges_only_on_its_change():
    matrix = 1 + 0.01 * np.random.default_rng(0).standard_normal((20, 20))
    assert not complete_matrix(matrix, rank=1, max_iter=300).converged
    assert complete_matrix(matrix, rank=1, max_iter=300, exact=False).converged


def test_completion_refuses_what_has_no_answer():
    with pytest.raises(InputError, match="NaN"):
        complete_matrix(np.full((3, 3), np.nan), rank=1)
    with pytest.raises(SettingsError, match="rank"):
        complete_matrix(np.ones((3, 3)), rank=0)


def test_gaps_in_a_video_take_the_scene_in_the_light_of_their_frame():
    frames, _ = base_clip()
    clip = frames * np.linspace(0.5, 1, len(frames), dtype=np.float32)[:, None, None] / 255
    gaps = np.zeros(clip.shape, bool)
    gaps[20:, :10, :30] = True
    matrix, unobserved = clip.reshape(len(clip), -1).T, gaps.reshape(len(clip), -1).T
    filled = fill_unobserved(np.where(unobserved, np.nan, matrix))
    assert filled.dtype == np.float32
    assert np.array_equal(filled[~unobserved], matrix[~unobserved])
    assert abs(filled - matrix)[unobserved].mean() < 0.01


def test_a_frame_that_was_never_seen_takes_the_scene():
    scene = np.linspace(0.2, 0.8, 50)
    matrix = np.repeat(scene[:, None], 10, axis=1)
    matrix[:, 4] = np.nan
    np.testing.assert_allclose(fill_unobserved(matrix)[:, 4], scene, atol=0.01)

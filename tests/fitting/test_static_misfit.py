import re

import numpy as np
import pytest
from clips import base_clip

from bgsub.datasets.open import open_clip
from bgsub.experiments.planted import plant, relative_error
from bgsub.fitting.decompose import decompose
from bgsub.fitting.static_misfit import needs_low_rank


@pytest.mark.filterwarnings("error")
def test_the_usual_test_of_robust_pca_is_told_of_solvers_that_pass_it():
    problem = plant(np.random.default_rng(0), 60, rank=5, share=0.05)
    with pytest.warns(UserWarning, match="static background") as caught:
        decompose(problem.matrix)
    assert [warning.filename for warning in caught] == [__file__]
    named = re.findall(r'"(\w*admm\w*)"', str(caught[0].message))
    assert len(named) == 3
    for solver in named:
        found = decompose(problem.matrix, solver=solver).value.background
        assert relative_error(found, problem.truth.background) < 1e-3


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize(("scale", "outliers"), [(1, 1), (1e-3, 100), (1e4, 10)])
def test_low_rank_is_seen_at_any_scale_and_through_gaps(uniform, scale, outliers):
    random = np.random.default_rng(0)
    L, S = plant(random, 80, rank=5, share=0.05, uniform=uniform).truth
    matrix = np.where(random.random(L.shape) < 0.03, np.nan, scale * (L + outliers * S))
    assert needs_low_rank(matrix)


@pytest.mark.filterwarnings("error")
def test_video_noise_and_blanks_get_no_warning():
    frames, _ = base_clip()
    video = frames.reshape(len(frames), -1).T / 255
    noise = np.random.default_rng(0).normal(size=(200, 40))
    assert decompose(video).converged
    for matrix in (noise, 0.05 + 0.02 * noise, np.zeros((9, 9)), np.full((9, 9), np.nan)):
        assert not needs_low_rank(matrix)


@pytest.mark.parametrize("clip", ["Hall", "Foliage", "bottle"])
def test_real_clips_get_none(data_dir, clip):
    with open_clip(data_dir / clip) as source:
        frames = [frame.pixels()[::4, ::4].ravel() for frame in source.frames()]
    assert not needs_low_rank(np.stack(frames, 1) / 255)

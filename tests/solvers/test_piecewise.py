import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsub.errors import InputError
from bgsub.solvers.piecewise import find_switches, fit_pieces

FRAMES = np.arange(300)


def noisy(signal, deviation=0.002, seed=0):
    return signal + np.random.default_rng(seed).normal(0, deviation, np.shape(signal))


def test_fits_each_planted_piece_with_its_mean():
    signal = noisy(np.repeat([1.0, -1, 0.5, 2], [30, 50, 20, 40]), 0.05)
    solution = fit_pieces(signal, 4)
    means = [np.full(len(part), part.mean()) for part in np.split(signal, [30, 80, 100])]
    assert solution.converged
    np.testing.assert_allclose(solution.value, np.concatenate(means), atol=1e-5)


@pytest.mark.parametrize("signal", [[1.0], [1, np.nan], np.ones((2, 2, 2))])
def test_what_is_no_signal_is_refused(signal):
    with pytest.raises(InputError):
        fit_pieces(signal, 2)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(6, 80), st.floats(0.08, 0.3)), min_size=2, max_size=6),
    st.floats(-2e-4, 2e-4),
)
def test_finds_every_switch_under_drift(pieces, drift):
    lengths, sizes = map(np.array, zip(*pieces, strict=True))
    levels = np.repeat(0.5 + sizes * (-1) ** np.arange(len(sizes)), lengths)
    brightness = noisy(levels + drift * np.arange(len(levels)))
    assert find_switches(brightness) == np.cumsum(lengths)[:-1].tolist()


def test_a_lamp_that_takes_three_frames_is_one_switch():
    (switch,) = find_switches(noisy(np.interp(FRAMES, [99, 102], [0.3, 0.6])))
    assert 100 <= switch <= 102


def test_unknown_values_keep_the_indices():
    brightness = np.where(FRAMES < 100, 0.3, 0.6)
    brightness[[5, 6, 98, 200]] = np.nan
    assert find_switches(brightness) == [100]


@pytest.mark.parametrize(
    "brightness",
    [
        pytest.param([], id="empty"),
        pytest.param(np.zeros(50), id="black"),
        pytest.param(np.full(50, np.nan), id="unknown"),
        pytest.param(noisy(0.2 + FRAMES / 500), id="drift"),
        pytest.param(noisy(np.interp(FRAMES, [100, 120], [0.1, 0.9])), id="fade"),
        pytest.param(noisy(0.4 + 0.5 * (FRAMES == 100)), id="flash"),
        pytest.param(noisy(0.4 + 0.5 * (FRAMES // 3 == 30)), id="long flash"),
        pytest.param(noisy(0.4 + 0.5 * (FRAMES == 0)), id="first frame"),
        pytest.param(noisy(0.4 + 0.5 * (FRAMES == 299)), id="last frame"),
        pytest.param(noisy(0.4 + 0.1 * (FRAMES % 2)), id="flicker"),
        pytest.param(noisy(0.4 + 0.01 * (FRAMES > 100)), id="small step"),
        pytest.param(noisy(np.full(100_000, 0.5), 0.05), id="noise"),
    ],
)
def test_finds_no_switch(brightness):
    assert find_switches(brightness) == []


def test_steady_light_loads_no_linear_algebra():
    code = (
        "import sys; from bgsub.solvers.piecewise import find_switches; "
        "find_switches([0.5] * 99); sys.exit('scipy.linalg' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

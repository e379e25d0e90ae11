from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.auto.judge.smoothing import smooth


@pytest.mark.parametrize("turned", [False, True])
@given(st.integers(0, 1000), st.integers(1, 9))
def test_a_single_line_gets_the_exact_difference_of_energies(turned, seed, length):
    random = np.random.default_rng(seed)
    evidence, costs = random.uniform(-1, 2, length), random.uniform(0, 2, length)
    labels = np.array(list(product([0, 1], repeat=length)))
    energies = abs(np.diff(labels)) @ costs[1:] - labels @ evidence
    expected = [energies[label == 0].min() - energies[label == 1].min() for label in labels.T]

    costs[0] = 0
    shape = (length, 1) if turned else (1, length)
    line, along = (np.float32(array).reshape(shape) for array in (evidence, costs))
    belief = smooth(line, *((0 * along, along) if turned else (along, 0 * along)))
    assert belief.ravel() == pytest.approx(expected, abs=1e-5)


def test_a_speck_goes_and_a_gap_closes():
    evidence = np.full((20, 20), -1, np.float32)
    evidence[5:15, 5:15] = 1
    square = evidence > 0
    evidence[9, 9], evidence[2, 2] = -1, 1
    costs = np.full_like(evidence, 0.45)
    assert ((smooth(evidence, costs, costs) > 0) == square).all()

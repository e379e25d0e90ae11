import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsub.auto.live.past import SAMPLES, Past


@settings(max_examples=30)
@given(st.integers(1, 5000), st.integers(8, 3000))
def test_the_samples_are_few_and_spread_over_the_window(frames, window):
    past = Past()
    for number in range(frames):
        past.offer(number, window)
    span = min(frames, window)
    assert min(span, SAMPLES // 2) <= len(past.images) <= SAMPLES
    assert past.images[0] >= frames - window
    assert np.diff([frames - span, *past.images, frames]).max() <= 1 + 4 * span / SAMPLES

import numpy as np
import pytest

from bgsub.model.noise_level import foreground_threshold, noise_level, sample


def noisy_scene(deviation):
    random = np.random.default_rng(0)
    return random.uniform(0.4, 0.6, (5000, 1)) + random.normal(0, deviation, (5000, 200))


def test_light_borders_gaps_and_objects_leave_the_noise_level_alone():
    video = noisy_scene(0.01) * np.linspace(0.9, 1.1, 200)
    video[:2600] = 0
    video[2600:2700, ::3] = 0.05
    video[3000:3100], video[:, 7] = np.nan, np.nan
    assert noise_level(sample(video)) == pytest.approx(0.01, rel=0.15)


def test_the_threshold_follows_the_noise_between_its_limits():
    quiet, usual, wild = (foreground_threshold(sample(noisy_scene(s))) for s in (0, 0.01, 0.08))
    assert 2 / 255 < quiet < 0.02
    assert usual == pytest.approx(0.06, rel=0.05)
    assert wild == pytest.approx(0.2)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_blank_clip_has_a_threshold(fill):
    assert foreground_threshold(np.full((20, 5), fill)) > 0

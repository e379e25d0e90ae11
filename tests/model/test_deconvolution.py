import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from bgsub.model.deconvolution import Deconvolution, blur, noise_ratio
from bgsub.model.maps import Blur


def scene(height=96, width=128):
    """A picture with white slopes, of variance 1."""
    noise = np.random.default_rng(0).normal(size=(2 * height, 2 * width))
    down, across = (2 * np.sin(np.pi * np.fft.fftfreq(side)) for side in noise.shape)
    slopes = np.hypot(*np.ix_(down, across)).clip(0.01)
    return np.fft.ifft2(np.fft.fft2(noise) / slopes).real[:height, :width].astype(np.float32)


@given(st.integers(1, 12), st.integers(1, 12), st.floats(0.3, 3))
def test_the_blur_is_the_papers_on_a_picture_beside_its_mirror_images(height, width, sigma):
    picture = np.random.default_rng(0).random((height, width), np.float32)
    mirrored = np.pad(picture, ((0, height), (0, width)), "symmetric")
    expected = Blur(*mirrored.shape, sigma).apply(mirrored.reshape(-1, 1)).reshape(mirrored.shape)
    np.testing.assert_allclose(blur(picture, sigma), expected[:height, :width], atol=1e-5)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1e-12, 0.5, 2, 50, 1e12]))
def test_a_flat_picture_stays_as_it_is(height, width, sigma):
    flat = np.full((3, height, width), 0.6, np.float32)
    np.testing.assert_allclose(Deconvolution(height, width, sigma, 1e-3)(flat), flat, atol=1e-3)


@pytest.mark.parametrize("sigma", [1, 2])
def test_the_edges_of_a_view_into_a_wider_scene_do_not_ring(sigma):
    wide = gaussian_filter(scene(), 1) + np.linspace(0, 100, 128, dtype=np.float32)
    view = np.s_[16:-16, 16:-16]
    sharp, seen = wide[view], gaussian_filter(wide, sigma)[view]
    before, after = abs(seen - sharp), abs(Deconvolution(*seen.shape, sigma, 3e-4)(seen) - sharp)
    rim = np.ones(seen.shape, bool)
    rim[4:-4, 4:-4] = False
    assert after[~rim].mean() < before[~rim].mean() / 2
    assert after[rim].mean() < before[rim].mean()


@pytest.mark.parametrize("deviation", [0.01, 0.1, 0.5])
def test_the_noise_is_measured_through_the_blur(deviation):
    seen = gaussian_filter(scene(), 1.5) + np.random.default_rng(1).normal(0, deviation, (96, 128))
    assert noise_ratio([seen], 1.5) == pytest.approx(deviation**2, rel=0.4)

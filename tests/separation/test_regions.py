import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bgsub.separation.regions import drop_small_regions, fill_holes, regions_with

MASKS = st.builds(
    lambda seed, share: np.random.default_rng(seed).random((14, 17)) < share,
    st.integers(0, 10_000),
    st.floats(0, 1),
)


@given(MASKS, st.integers(0, 40))
def test_small_regions_are_those_that_labelling_finds(mask, least):
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    expected = mask & (np.bincount(labels.ravel())[labels] >= least)
    assert (drop_small_regions(mask, least) == expected).all()


@given(MASKS)
def test_holes_are_filled_up_to_their_limit(mask):
    assert (fill_holes(mask, mask.size) == ndimage.binary_fill_holes(mask)).all()
    assert (fill_holes(mask, 0) == mask).all()


@given(st.integers(0, 10**6))
def test_regions_with_seeds_are_those_that_labelling_finds(seed):
    values = np.random.default_rng(seed).random((12, 15))
    mask, seeds = values > 0.6, values > 0.95
    labels = cv2.connectedComponents(mask.view(np.uint8))[1]
    assert (regions_with(mask, seeds) == np.isin(labels, labels[seeds])).all()

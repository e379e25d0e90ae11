import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bgsub.separation.regions import close_cracks, drop_small_regions, fill_holes, regions_with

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


def test_a_crack_is_closed_and_a_gap_at_the_edge_is_not():
    whole = np.zeros((9, 12), bool)
    whole[2:7, 1:10] = True
    cracked = whole & (np.arange(12) != 5)
    assert (close_cracks(cracked, np.ones((3, 3), np.uint8)) == whole).all()


@given(MASKS, st.integers(0, 12))
def test_small_holes_are_those_that_labelling_finds(mask, most):
    labels, _ = ndimage.label(ndimage.binary_fill_holes(mask) & ~mask)
    small = (labels > 0) & (np.bincount(labels.ravel())[labels] <= most)
    assert (fill_holes(mask, most) == mask | small).all()


@given(st.integers(0, 10**6))
def test_regions_with_seeds_are_those_that_labelling_finds(seed):
    values = np.random.default_rng(seed).random((12, 15))
    mask, seeds = values > 0.6, values > 0.95
    labels = cv2.connectedComponents(mask.view(np.uint8))[1]
    assert (regions_with(mask, seeds) == np.isin(labels, labels[seeds])).all()

import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from bgsub.events.boxes import bounding_box, object_boxes

masks = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=20))


def boxes_of(labels):
    return sorted(
        (across.start, down.start, across.stop - across.start, down.stop - down.start)
        for down, across in ndimage.find_objects(labels)
    )


@given(masks)
def test_each_object_gets_the_box_that_scipy_finds(mask):
    assert object_boxes(mask) == boxes_of(ndimage.label(mask, np.ones((3, 3)))[0])


@given(masks)
def test_the_bounding_box_holds_just_the_foreground(mask):
    assert [bounding_box(mask)] == (boxes_of(mask.astype(int)) or [None])

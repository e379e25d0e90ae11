import cv2
import numpy as np
import pytest

from bgsub.auto.camera.shake import Stabiliser, stabilise
from bgsub.runtime.workers import Workers

SCENE = np.float32(
    128 + 200 * cv2.GaussianBlur(np.random.default_rng(0).normal(size=(240, 320)), (0, 0), 2)
)


@pytest.mark.parametrize(("angle", "x", "y"), [(0, 0.4, -0.3), (0, 17.5, 9), (0.6, -6, 3.2)])
def test_a_planted_motion_is_found_despite_an_object_and_a_change_of_light(angle, x, y):
    planted = cv2.getRotationMatrix2D((160, 120), angle, 1) + np.array([[0, 0, x], [0, 0, y]])
    frame = 0.8 * cv2.warpAffine(SCENE, planted, (320, 240), borderMode=cv2.BORDER_REFLECT) + 10
    frame[60:150, 40:140] = 250
    corners = np.array([[0, 320, 0, 320], [0, 0, 240, 240], [1, 1, 1, 1]])
    assert abs((Stabiliser(SCENE).motion(frame).matrix - planted) @ corners).max() < 0.2


def test_a_large_moving_object_is_no_shake():
    samples = np.zeros((12, 3, 240, 320), np.float32) + SCENE
    for step, sample in enumerate(samples):
        sample[0, 40:200, 10 * step : 10 * step + 150] = SCENE[:160, :150][::-1]
    assert stabilise(samples, Workers(1)) is None

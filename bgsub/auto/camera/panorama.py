"""One wide picture of all that a turning camera saw."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.camera.canvas import Canvas
from bgsub.auto.camera.motion import Motion
from bgsub.auto.camera.tracker import Key
from bgsub.auto.planes import Planes

_LEAST_WIDENING = 1.25
_MOST_PIXELS = 2_000_000


class Tile(NamedTuple):
    """One key view's background."""

    shot: object
    pose: Motion
    """From the shot's first key view to this picture."""
    layers: Array
    """Its three planes, and how deep each place lies in what is known."""

    @classmethod
    def of(cls, key: Key, canvas: Canvas, background: Planes, unknown: Mask | None) -> "Tile":
        known = np.ones(canvas.shape, bool) if unknown is None else ~unknown
        depth = cv2.distanceTransform(np.pad(known, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
        layers = np.concatenate([background, depth[None]]).astype(np.float16)
        return cls(key.shot, key.flat_pose.then(canvas.to_view.inverse), layers)


def stitched(tiles: Sequence[Tile], frame_shape: Sequence[int]) -> Planes | None:
    """Blend the tiles of the shot that has most; None if the camera hardly turned."""
    shot = Counter(tile.shot for tile in tiles).most_common(1)[0][0]
    tiles = [tile for tile in tiles if tile.shot is shot]
    outlines = [tile.pose.inverse.apply(_corners(tile.layers.shape)) for tile in tiles]
    origin = np.vstack(outlines).min(0)
    extent = np.vstack(outlines).max(0) - origin
    # After a zoom out, the frame is as large as it became.
    frame = np.array(frame_shape[:0:-1]) / min(np.hypot(*tile.pose.matrix[0, :2]) for tile in tiles)
    if (extent < _LEAST_WIDENING * frame).all():
        return None

    step = max(1.0, float(np.sqrt(extent.prod() / _MOST_PIXELS)))
    to_shot = Motion(np.diag([step, step, 1])).then(Motion.shift(*origin))
    shape = (extent[::-1] / step + 1).astype(int).tolist()
    total = np.zeros((4, *shape), np.float32)
    for tile in tiles:
        motion = to_shot.then(tile.pose)
        layers = motion.pull(tile.layers.astype(np.float32), shape)
        # A steep weight keeps the blend narrow, where two tiles do not quite agree.
        weight = layers[3] ** 4 * motion.footprint(tile.layers.shape, shape, None)
        total[:3] += weight * layers[:3]
        total[3] += weight
    return total[:3] / np.maximum(total[3], 1e-6)


def _corners(shape: Sequence[int]) -> Array:
    return np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * (shape[-1] - 1, shape[-2] - 1)

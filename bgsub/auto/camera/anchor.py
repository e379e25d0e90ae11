"""One steady view, against which each frame of a shaking camera is measured alone."""

from collections.abc import Sequence

import numpy as np

from bgsub.arrays import Array
from bgsub.auto.camera.behaviour import most_typical
from bgsub.auto.camera.landmarks import Landmarks
from bgsub.auto.camera.motion import STILL, Motion
from bgsub.auto.camera.warp import Warp
from bgsub.auto.planes import quantile
from bgsub.runtime.workers import Workers

_SAMPLES = 12
_LEAST_SUPPORT = 0.15
"""Low, because a lorry may hide most of a view that is known to be there."""


class Anchor:
    """The median of some aligned samples: one sample holds passers-by, and the median does not."""

    def __init__(self, lumas: Sequence[Array], workers: Workers) -> None:
        some = lumas[:: max(1, len(lumas) // _SAMPLES)]
        self._view = Landmarks(most_typical(some))
        aligned = workers.map(
            lambda luma: Warp(self.motion_to(luma), luma.shape, luma.shape).to_view(luma), some
        )
        self._view = Landmarks(quantile(np.stack(list(aligned)), 0.5))

    def motion_to(self, luma: Array) -> Motion:
        """Return the motion from the steady view to a frame."""
        match = self._view.search(Landmarks(luma))
        return match.motion if match and match.support > _LEAST_SUPPORT else STILL

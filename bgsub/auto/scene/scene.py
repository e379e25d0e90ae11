"""The empty scene, as it has been learned from samples."""

from typing import NamedTuple

from bgsub.arrays import Mask
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.lingerer import Retouch


class Scene(NamedTuple):
    """A background with the ways in which it can be lit, and its noise."""

    light: Light
    noise: Noise
    unknown: Mask | None = None
    """The places that too few samples showed. Nothing there is foreground."""
    retouch: Retouch | None = None

    def shown(self, lit: Planes | None = None) -> Planes:
        """Return the background for the eye: as learned, or `lit` like some frame."""
        planes = self.light.background if lit is None else lit
        return self.retouch.over(planes) if self.retouch else planes

"""How far a frame may stray from its background with nothing in it."""

from typing import NamedTuple

import numpy as np

from bgsub.arrays import Array, Mask


class Noise(NamedTuple):
    """A scene's noise, in levels."""

    maps: Array
    """4 × height × width: the deviation of luma upwards, of luma downwards, and of chroma; then
    that of luma at the quietest times, which no passing object can have raised."""
    contrast: float
    """The height of the footage's strong edges."""

    def uniform(self) -> "Noise":
        """Give every pixel the typical pixel's noise."""
        typical = np.median(self.maps, axis=(1, 2), keepdims=True)
        return Noise(typical * np.ones_like(self.maps), self.contrast)

    def usual_in(self, place: Mask) -> "Noise":
        """Give a place no more than twice the typical pixel's noise."""
        calm = np.minimum(self.maps, 2 * self.uniform().maps)
        return Noise(np.where(place, calm, self.maps), self.contrast)

    def at_rest(self) -> "Noise":
        """Keep only the noise of the quietest times."""
        return Noise(self.maps[[3, 3, 3, 3]], self.contrast)

"""The empty scene, as it has been learned from samples."""

from typing import NamedTuple

from bgsub.arrays import Mask
from bgsub.auto.judge.noise import Noise
from bgsub.auto.scene.light import Light


class Scene(NamedTuple):
    """A background with the ways in which it can be lit, and its noise."""

    light: Light
    noise: Noise
    unknown: Mask | None = None
    """The places that too few samples showed. Nothing there is foreground."""

"""A matrix split in two."""

from typing import NamedTuple

from bgsub.arrays import Array


class Decomposition(NamedTuple):
    """Two matrices of pixels × frames, whose sum is the data less its noise."""

    background: Array
    """L: static, or of low rank."""
    foreground: Array
    """S: sparse."""

"""From the histogram form back to frames: look-ups by pixel and grey level."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.iterates.histograms import LEVELS
from bgsub.iterates.strips import Strip, StripSplit


class MaskTable:
    """A bit for each level of each pixel, set where |S| exceeds a threshold."""

    def __init__(self, strips: Sequence[Strip], split: StripSplit, threshold: float) -> None:
        packed = []
        for strip, keys, _ in _entries(strips, split, threshold):
            bits = np.zeros(len(strip.pixels) * LEVELS, bool)
            bits[keys - strip.pixels.min() * LEVELS] = True
            packed.append(np.packbits(bits, bitorder="little").reshape(-1, LEVELS // 8))
        # Neighbours have like levels, so with the pixel as the last axis they share cache lines.
        self._bytes = np.vstack(packed).T.ravel()
        self._pixels = np.arange(len(split.background))

    def look_up(self, levels: Array) -> Mask:
        """Return the mask of a frame's flattened grey levels."""
        places = (levels >> 3) * np.int64(len(levels)) + self._pixels
        return ((self._bytes.take(places) >> (levels & 7)) & 1).view(bool)


class ForegroundTable:
    """S wherever it is not zero, sorted by key."""

    def __init__(self, strips: Sequence[Strip], split: StripSplit) -> None:
        key_type = np.min_scalar_type((len(split.background) + 1) * LEVELS)
        self._origins = LEVELS * np.arange(len(split.background), dtype=key_type)
        keys, values = [], []
        for _, unsorted, foreground in _entries(strips, split, 0):
            order = np.argsort(unsorted)
            keys.append(unsorted[order].astype(key_type))
            values.append(foreground[order])
        # One more key stops a search that runs off the end.
        self._keys = np.concatenate([*keys, self._origins[-1:] + LEVELS])
        self._values = np.concatenate([*values, np.zeros(1, np.float32)])

    def look_up(self, levels: Array) -> Array:
        """Return S for a frame's flattened grey levels."""
        keys = self._origins + levels
        places = np.searchsorted(self._keys, keys)
        return self._values[places] * (self._keys[places] == keys)


def _entries(
    strips: Sequence[Strip], split: StripSplit, threshold: float
) -> Iterator[tuple[Strip, Array, Array]]:
    """Yield each strip with its S beyond a threshold, keyed by pixel·LEVELS + level."""
    for strip, stored in zip(strips, split.foreground, strict=True):
        foreground = stored()
        places = np.flatnonzero((abs(foreground) > threshold) & (strip.counts() > 0))
        lanes = places - np.repeat(strip.starts[:-1], np.diff(strip.starts))[places]
        yield strip, strip.pixels[lanes] * LEVELS + strip.values()[places], foreground[places]
